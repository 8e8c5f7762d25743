//! Progress bars on stderr, drawn only if that is a terminal.

use std::{
    io,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use console::Term;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle, TermLike};

use crate::{
    progress::{self, Extent, Progress, ProgressDisplay},
    stderr,
};

/// An import smaller than this ends too soon for a bar to be useful.
const MIN_BYTES: u64 = 4 << 20;
const FRAMES_PER_SECOND: u8 = 20;

pub fn bars() -> Arc<dyn ProgressDisplay> {
    if ProgressDrawTarget::stderr().is_hidden() { progress::hidden() } else { Arc::new(Bars) }
}

struct Bars;

impl ProgressDisplay for Bars {
    fn start(&self, label: &str, extent: Extent) -> Box<dyn Progress> {
        let bar = |len| {
            let terminal = Box::<QueuedTerminal>::default();
            ProgressBar::with_draw_target(
                len,
                ProgressDrawTarget::term_like_with_hz(terminal, FRAMES_PER_SECOND),
            )
        };
        let (bar, template) = match extent {
            Extent::Bytes { done, total } if total.saturating_sub(done) < MIN_BYTES => {
                return progress::hidden().start(label, extent);
            }
            Extent::Bytes { done, total } => (
                bar(Some(total)).with_position(done),
                "{prefix} {wide_bar} {binary_bytes}/{binary_total_bytes}, {eta} left",
            ),
            Extent::Events { total: Some(total) } => (
                bar(Some(total)),
                "{prefix:8} {wide_bar} {human_pos}/{human_len} events, {eta} left",
            ),
            Extent::Events { total: None } => {
                (bar(None), "{spinner} {human_pos} events, {elapsed}")
            }
        };
        let bar = bar
            .with_style(ProgressStyle::with_template(template).expect("the template is valid"))
            .with_prefix(label.replace(char::is_control, " "))
            .with_finish(ProgressFinish::AndClear);
        Box::new(bar)
    }
}

impl Progress for ProgressBar {
    fn set(&self, num_done: u64) {
        self.set_position(num_done);
    }
}

/// Draws through the log's queue, so that a paused terminal does not pause the work.
#[derive(Debug, Default)]
struct QueuedTerminal {
    frame: Mutex<String>,
}

impl QueuedTerminal {
    fn move_cursor(&self, distance: usize, direction: char) -> io::Result<()> {
        // To a terminal, a distance of zero means one.
        if distance == 0 { Ok(()) } else { self.write_str(&format!("\x1b[{distance}{direction}")) }
    }

    fn frame(&self) -> MutexGuard<'_, String> {
        self.frame.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl TermLike for QueuedTerminal {
    fn width(&self) -> u16 {
        Term::stderr().size().1
    }

    fn move_cursor_up(&self, distance: usize) -> io::Result<()> {
        self.move_cursor(distance, 'A')
    }

    fn move_cursor_down(&self, distance: usize) -> io::Result<()> {
        self.move_cursor(distance, 'B')
    }

    fn move_cursor_right(&self, distance: usize) -> io::Result<()> {
        self.move_cursor(distance, 'C')
    }

    fn move_cursor_left(&self, distance: usize) -> io::Result<()> {
        self.move_cursor(distance, 'D')
    }

    fn write_line(&self, text: &str) -> io::Result<()> {
        self.write_str(&format!("{text}\n"))
    }

    fn write_str(&self, text: &str) -> io::Result<()> {
        self.frame().push_str(text);
        Ok(())
    }

    fn clear_line(&self) -> io::Result<()> {
        self.write_str("\r\x1b[2K")
    }

    fn flush(&self) -> io::Result<()> {
        stderr::write(std::mem::take(&mut *self.frame()).as_bytes());
        Ok(())
    }
}
