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
use tokio::time::{sleep, timeout};
use tracing::{debug, info};

const LARGEST_REQUEST: usize = 8192;
const MOST_HEADERS: usize = 64;
const MOST_CONNECTIONS: usize = 16;
/// For a whole exchange, so that neither a slow writer nor a slow reader keeps its place.
const LONGEST_CONNECTION: Duration = Duration::from_secs(5);

pub(crate) struct Server {
    /// With the address as it was asked for, whose port may be 0.
    listener: Option<(SocketAddr, TcpListener)>,
    places: Arc<Semaphore>,
}

impl Default for Server {
    fn default() -> Self {
        Self { listener: None, places: Arc::new(Semaphore::new(MOST_CONNECTIONS)) }
    }
}

impl Server {
    /// Moves to `address`, or turns off. After a failure it is off.
    pub fn listen(&mut self, address: Option<SocketAddr>) -> Result<()> {
        if self.listener.as_ref().map(|&(asked, _)| asked) == address {
            return Ok(());
        }
        // First, since the new address may have the same port.
        self.listener = None;
        if let Some(address) = address {
            let listener = bind(address).with_context(|| format!("cannot serve metrics on {address}"))?;
            info!("serving metrics at http://{}/metrics", listener.local_addr()?);
            self.listener = Some((address, listener));
        }
        Ok(())
    }

    /// Waits for a connection and leaves it to a task of its own, or closes it if there are too many.
    pub async fn accept(&self, client: &Client) {
        let Some((_, listener)) = &self.listener else { return std::future::pending().await };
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
    Metrics { with_body: bool },
    Refusal(&'static str),
}

const TOO_LARGE: Answer = Answer::Refusal("431 Request Header Fields Too Large");

async fn exchange(mut stream: TcpStream, client: Client) -> io::Result<()> {
    let (status, body, with_body) = match read_request(&mut stream).await? {
        Answer::Metrics { with_body } => {
            ("200 OK", tokio::task::spawn_blocking(move || render(&client)).await?, with_body)
        }
        Answer::Refusal(status) => (status, "This server answers GET /metrics.\n".to_owned(), true),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        Metrics::CONTENT_TYPE,
        body.len(),
        if with_body { &body } else { "" }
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

async fn read_request(stream: &mut TcpStream) -> io::Result<Answer> {
    let (mut bytes, mut filled) = (vec![0; LARGEST_REQUEST], 0);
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
            (method @ ("GET" | "HEAD"), "/metrics") => Answer::Metrics { with_body: method == "GET" },
            (_, "/metrics") => Answer::Refusal("405 Method Not Allowed"),
            _ => Answer::Refusal("404 Not Found"),
        },
    })
}
