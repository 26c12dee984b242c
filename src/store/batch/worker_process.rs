//! The supervisor's end of the worker process.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use super::messages::{Reply, WorkOrder};
use crate::base::Result;

/// Set for the worker, which is otherwise started with the supervisor's own arguments. If either folder is
/// in a bucket, it names the supervisor's own scratch folder.
pub const WORKER_VARIABLE: &str = "HSC_BATCH_WORKER";

/// A running worker, which is killed when this is dropped.
pub struct WorkerProcess {
    child: Child,
    replies: Receiver<(usize, Reply)>,
}

/// What came of waiting a moment for the worker.
pub enum WorkerEvent {
    Reply(usize, Reply),
    Nothing,
    Died(String),
}

impl WorkerProcess {
    pub fn start(own_folder: &Path) -> Result<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        // In a group of its own, Ctrl-C reaches only the supervisor, which stops it in good order.
        command
            .args(std::env::args_os().skip(1))
            .env(WORKER_VARIABLE, own_folder)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .process_group(0);
        let mut child = command.spawn()?;
        let (sender, replies) = mpsc::channel();
        let lines = child
            .stdout
            .take()
            .into_iter()
            .flat_map(|output| BufReader::new(output).split(b'\n'));
        // A worker that is killed may leave half a line, which is passed over.
        std::thread::spawn(move || {
            lines
                .map_while(|line| line.ok())
                .filter_map(|line| serde_json::from_slice(&line).ok())
                .try_for_each(|reply| sender.send(reply).ok())
        });
        Ok(Self { child, replies })
    }

    /// A failure to send shows as the worker's death.
    pub fn send(&mut self, order: &WorkOrder) {
        self.child
            .stdin
            .as_mut()
            .map(|input| input.write_all(format!("{}\n", serde_json::json!(order)).as_bytes()));
    }

    pub fn listen(&mut self) -> WorkerEvent {
        match self.replies.recv_timeout(Duration::from_millis(50)) {
            Ok((id, reply)) => WorkerEvent::Reply(id, reply),
            Err(RecvTimeoutError::Timeout) => WorkerEvent::Nothing,
            Err(RecvTimeoutError::Disconnected) => WorkerEvent::Died(
                self.child
                    .wait()
                    .map_or_else(|error| error.to_string(), |status| status.to_string()),
            ),
        }
    }
}

impl Drop for WorkerProcess {
    fn drop(&mut self) {
        // It holds nothing but partial files, which are removed with their locks.
        self.child.kill().ok();
        // One that waits on a dead disk cannot end, and must not hold up the run.
        let deadline = Instant::now() + Duration::from_secs(10);
        while matches!(self.child.try_wait(), Ok(None)) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}
