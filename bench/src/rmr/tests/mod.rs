mod claims;
mod counts;

use super::subject::Subject;

fn subject(name: &str) -> Subject {
    super::select(&[name.to_owned()]).unwrap().remove(0)
}
