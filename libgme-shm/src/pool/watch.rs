//! Seeing to it that the client's listener forgets a seat before the seat is given up.

use crate::segment::Place;

pub(super) struct Watched(Option<Place>);

impl Watched {
    pub fn at(place: &Place) -> Self {
        Self(Place::new(place.at(), place.lock_id, place.seat_id))
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        self.0.iter().for_each(Place::unwatch);
    }
}
