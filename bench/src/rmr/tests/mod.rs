mod claims;
mod counts;
mod shipped;

use super::subject::Subject;

fn subject(name: &str) -> Subject {
    super::select(&[name.to_owned()]).unwrap().remove(0)
}
