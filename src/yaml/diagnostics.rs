//! Collects faults of meaning, so that one run reports them all.

/// A fault at one setting.
#[derive(Debug, PartialEq)]
pub struct Violation {
    /// Keys and list indexes from the top of the file.
    pub path: Vec<String>,
    pub message: String,
    /// The zero-based line and column inside a value that is itself a program.
    pub within: Option<(usize, usize)>,
}

/// The faults found so far, and the setting that is being checked.
#[derive(Debug, Default)]
pub struct Diagnostics {
    scope: Vec<String>,
    found: Vec<Violation>,
}

impl Diagnostics {
    /// Runs `check` with paths taken from `key` down.
    pub fn under<T>(&mut self, key: impl ToString, check: impl FnOnce(&mut Self) -> T) -> T {
        self.scope.push(key.to_string());
        let result = check(self);
        self.scope.pop();
        result
    }

    /// Reports the setting at `path`. The message must not repeat a value, which may be secret.
    pub fn add(&mut self, path: &[&str], message: impl Into<String>) {
        self.push(path, None, message.into());
    }

    /// Reports a zero-based line and column of the program at `path`.
    pub fn add_within(&mut self, path: &[&str], at: (usize, usize), message: impl Into<String>) {
        self.push(path, Some(at), message.into());
    }

    pub fn into_vec(self) -> Vec<Violation> {
        self.found
    }

    fn push(&mut self, path: &[&str], within: Option<(usize, usize)>, message: String) {
        let mut full_path = self.scope.clone();
        full_path.extend(path.iter().map(ToString::to_string));
        self.found.push(Violation { path: full_path, message, within });
    }
}
