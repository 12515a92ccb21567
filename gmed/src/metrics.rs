//! The HTTP endpoint for Prometheus: one request for each connection, with caps on size, time and connections.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use gme_shm::Client;
use gme_shm::status::Metrics;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tracing::{debug, error, info};

const LARGEST_REQUEST: usize = 8192;
const MOST_HEADERS: usize = 64;
const MOST_CONNECTIONS: usize = 16;
/// For a whole exchange, so that neither a slow writer nor a slow reader keeps its place.
const LONGEST_CONNECTION: Duration = Duration::from_secs(5);
/// Between attempts to listen on an address that is taken, or that the host does not have yet.
const RETRY: Duration = Duration::from_secs(1);

pub(crate) struct Server {
    /// As it was asked for, so its port may be 0.
    address: Option<SocketAddr>,
    listener: Option<TcpListener>,
    next_attempt: Instant,
    places: Arc<Semaphore>,
}

impl Server {
    pub fn start(address: Option<SocketAddr>) -> Self {
        let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
        let mut server = Self { address: None, listener: None, next_attempt: Instant::now(), places };
        server.listen_when_possible(address);
        server
    }

    /// Moves to `address`, or turns off. After a failure it keeps trying that address.
    pub fn listen(&mut self, address: Option<SocketAddr>) -> Result<()> {
        if self.address == address {
            return Ok(());
        }
        // First, since the new address may have the same port.
        (self.listener, self.address) = (None, address);
        self.attempt()
    }

    /// Locks matter more than their metrics, so a failure is only logged.
    pub fn listen_when_possible(&mut self, address: Option<SocketAddr>) {
        if let Err(error) = self.listen(address) {
            error!("{error:#}; the locks work, and gmed will keep trying");
        }
    }

    fn attempt(&mut self) -> Result<()> {
        let Some(address) = self.address else { return Ok(()) };
        self.next_attempt = Instant::now() + RETRY;
        let listener = bind(address).with_context(|| format!("cannot serve metrics on {address}"))?;
        info!("serving metrics at http://{}/metrics", listener.local_addr()?);
        self.listener = Some(listener);
        Ok(())
    }

    /// Waits for a connection and leaves it to a task of its own, or closes it if there are too many.
    pub async fn accept(&mut self, client: &Client) {
        if self.address.is_none() {
            return std::future::pending().await;
        }
        let Some(listener) = &self.listener else {
            sleep_until(self.next_attempt).await;
            return self.attempt().unwrap_or_else(|error| debug!("{error:#}"));
        };
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => {
                debug!("cannot accept a connection: {error}");
                // A shortage of descriptors or memory lasts a while.
                return sleep(Duration::from_millis(100)).await;
            }
        };
        let Ok(place) = self.places.clone().try_acquire_owned() else {
            return debug!("closed a connection: {MOST_CONNECTIONS} are open");
        };
        let client = client.clone();
        tokio::spawn(async move {
            let outcome = timeout(LONGEST_CONNECTION, exchange(stream, client)).await;
            if let Err(error) = outcome.unwrap_or_else(|late| Err(late.into())) {
                debug!("closed a connection: {error}");
            }
            drop(place);
        });
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpListener> {
    let listener = std::net::TcpListener::bind(address)?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

enum Answer {
    Metrics,
    Refusal(&'static str),
}

const TOO_LARGE: Answer = Answer::Refusal("431 Request Header Fields Too Large");

async fn exchange(mut stream: TcpStream, client: Client) -> io::Result<()> {
    let mut request = vec![0; LARGEST_REQUEST];
    let (status, body) = match read_request(&mut stream, &mut request).await? {
        Answer::Metrics => ("200 OK", tokio::task::spawn_blocking(move || render(&client)).await?),
        Answer::Refusal(status) => (status, "This server answers GET /metrics.\n".to_owned()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        Metrics::CONTENT_TYPE,
        body.len(),
        if request.starts_with(b"HEAD ") { "" } else { &body }
    );
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with input unread would reset the connection, and the peer might lose the response.
    tokio::io::copy(&mut stream.take(8 * LARGEST_REQUEST as u64), &mut tokio::io::sink()).await.map(drop)
}

fn render(client: &Client) -> String {
    let snapshot = client.snapshot();
    Metrics::new(&snapshot, &client.deadlocks(&snapshot)).to_string()
}

async fn read_request(stream: &mut TcpStream, bytes: &mut [u8]) -> io::Result<Answer> {
    let mut filled = 0;
    while filled < bytes.len() {
        match stream.read(&mut bytes[filled..]).await? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => filled += count,
        }
        if let Some(answer) = answer(&bytes[..filled]) {
            return Ok(answer);
        }
    }
    Ok(TOO_LARGE)
}

/// `None` while the request is incomplete.
fn answer(bytes: &[u8]) -> Option<Answer> {
    let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    Some(match request.parse(bytes) {
        Ok(httparse::Status::Partial) => return None,
        Err(httparse::Error::TooManyHeaders) => TOO_LARGE,
        Err(_) => Answer::Refusal("400 Bad Request"),
        Ok(_) => match (request.method?, request.path?.split('?').next()?) {
            ("GET" | "HEAD", "/metrics") => Answer::Metrics,
            (_, "/metrics") => Answer::Refusal("405 Method Not Allowed"),
            _ => Answer::Refusal("404 Not Found"),
        },
    })
}
