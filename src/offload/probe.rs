//! Measures whether a job goes faster with the GPU than without.

use std::time::Instant;

/// A count of the tiles that have finished since `start`.
#[derive(Clone, Copy)]
struct Interval {
    start: Instant,
    tiles: usize,
    samples: usize,
}

impl Interval {
    fn from(start: Instant) -> Self {
        Self {
            start,
            tiles: 0,
            samples: 0,
        }
    }

    fn rate(self, now: Instant) -> f64 {
        self.samples as f64 / (now - self.start).as_secs_f64()
    }
}

/// The steps of the measurement, in their order.
#[derive(Clone, Copy)]
enum Phase {
    /// The device is still being opened, which takes a core.
    Waiting,
    Alone,
    /// The device's queue fills. Each of these two has the CPU's samples a second.
    Filling(f64),
    Together(f64),
}

/// Times some tiles on the CPU alone, and then some with the GPU beside it.
pub struct ThroughputProbe {
    phase: Phase,
    interval: Interval,
    threads: usize,
}

impl ThroughputProbe {
    pub fn new(threads: usize, now: Instant) -> Self {
        Self {
            phase: Phase::Waiting,
            interval: Interval::from(now),
            threads,
        }
    }

    pub fn uses_gpu(&self) -> bool {
        matches!(self.phase, Phase::Filling(_) | Phase::Together(_))
    }

    /// Records that the next tile in order has finished. `depth` is the number of tiles that the
    /// GPU takes at once, if it is open. Returns whether the GPU is faster, once that is known.
    pub fn note(&mut self, samples: usize, depth: Option<usize>, now: Instant) -> Option<bool> {
        let depth = depth?;
        self.interval.tiles += 1;
        self.interval.samples += samples;
        // Tiles finish in bursts, so an interval has several times as many as are in hand at once.
        let (alone, together) = (4 * self.threads + 4, self.threads + depth);
        self.phase = match self.phase {
            Phase::Waiting => Phase::Alone,
            Phase::Alone if self.interval.tiles >= alone => Phase::Filling(self.interval.rate(now)),
            Phase::Filling(rate) if self.interval.tiles >= together => Phase::Together(rate),
            Phase::Together(rate) if self.interval.tiles >= 3 * together => {
                return Some(self.interval.rate(now) > rate);
            }
            // A device that is far slower need not finish its interval.
            Phase::Filling(rate) | Phase::Together(rate)
                if (now - self.interval.start).as_secs_f64() * rate
                    > (4 * together * samples) as f64
                    && self.interval.rate(now) < rate / 2.0 =>
            {
                return Some(false);
            }
            _ => return None,
        };
        self.interval = Interval::from(now);
        None
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// The verdict, and the tiles that it took, if a tile takes 10 ms alone.
    fn verdict(milliseconds_together: u64) -> (bool, usize) {
        let mut now = Instant::now();
        let mut probe = ThroughputProbe::new(2, now);
        let mut tile = |count: usize| {
            now += Duration::from_millis(if probe.uses_gpu() {
                milliseconds_together
            } else {
                10
            });
            let depth = (count > 5).then_some(32);
            assert!(depth.is_some() || !probe.uses_gpu());
            Some((probe.note(1000, depth, now)?, count))
        };
        (1..1000).find_map(&mut tile).unwrap()
    }

    #[test]
    fn only_a_faster_device_is_kept() {
        assert!(verdict(9).0 && verdict(2).0);
        assert!(!verdict(11).0 && !verdict(15).0);
        let (is_kept, tiles) = verdict(500);
        assert!(!is_kept && tiles < 25);
    }
}
