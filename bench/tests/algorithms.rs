//! The published locks on real shared memory. Their fairness is checked in the simulator, in `rmr::tests`.

use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use gme_bench::algorithms::{self, Kind, Participant, SharedMemory};

const PASSAGES: usize = 100;
const SESSIONS: u64 = 2;

#[test]
fn every_algorithm_excludes_across_separate_mappings() {
    let table = algorithms::all::<SharedMemory>();
    for (index, algorithm) in table.into_iter().enumerate().filter(|(_, row)| !row.needs_timing) {
        let processes = algorithm.max_processes.min(3);
        let file = Arc::new(tempfile::tempfile().unwrap());
        let inside = Arc::new(Mutex::new(vec![None; processes]));
        let start = Arc::new(Barrier::new(processes));
        let (report, reports) = mpsc::channel();
        for me in 0..processes {
            let (file, inside, start, report) = (file.clone(), inside.clone(), start.clone(), report.clone());
            thread::spawn(move || {
                let algorithm = &algorithms::all()[index];
                let mut lock = Participant::join(algorithm, &file, me, processes, SESSIONS).unwrap();
                let mut rng = fastrand::Rng::with_seed(me as u64);
                let mut collisions = 0;
                start.wait();
                for _ in 0..PASSAGES {
                    let session = rng.u64(1..=SESSIONS);
                    let conflicts = |&&other: &&u64| algorithm.kind == Kind::Mutex || other != session;
                    lock.enter(session);
                    let mut holders = inside.lock().unwrap();
                    collisions += holders.iter().flatten().filter(conflicts).count();
                    holders[me] = Some(session);
                    drop(holders);
                    thread::yield_now();
                    inside.lock().unwrap()[me] = None;
                    lock.leave();
                }
                report.send(collisions).unwrap();
            });
        }
        for _ in 0..processes {
            assert_eq!(reports.recv_timeout(Duration::from_secs(60)), Ok(0), "{}", algorithm.name);
        }
    }
}
