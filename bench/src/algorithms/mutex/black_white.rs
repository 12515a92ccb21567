//! Taubenfeld's black-white bakery (He, figure 4.2): numbers start again with each change of colour, and so
//! never exceed n.
//!
//! A token's colour and number share a word here, since line 5 has to read them together.

use crate::algorithms::{Array, Layout, Lock, Memory, Var, pair, unpair};

pub struct BlackWhite {
    colour: Var,
    choosing: Array,
    /// Pairs of colour and number.
    token: Array,
    my_colour: u64,
}

impl BlackWhite {
    pub fn new(layout: &mut Layout) -> Self {
        Self { colour: layout.var(), choosing: layout.array(), token: layout.array(), my_colour: 0 }
    }
}

impl<M: Memory> Lock<M> for BlackWhite {
    fn enter(&mut self, m: &M, _: u64) {
        let me = m.me();
        let token = |j| unpair(m.read(self.token.at(j)));
        m.write(self.choosing.at(me), 1);
        let colour = m.read(self.colour);
        m.write(self.token.at(me), pair(colour, 0));
        let alike = m.others().map(token).filter(|theirs| theirs.0 == colour);
        let number = 1 + alike.map(|theirs| theirs.1).max().unwrap_or(0);
        m.write(self.token.at(me), pair(colour, number));
        m.write(self.choosing.at(me), 0);
        m.doorway_done();
        for j in m.others() {
            m.wait(|| m.read(self.choosing.at(j)) == 0);
            if token(j).0 == colour {
                m.wait(|| {
                    let (their_colour, theirs) = token(j);
                    theirs == 0 || their_colour != colour || (number, me) < (theirs, j)
                });
            } else {
                m.wait(|| {
                    let (their_colour, theirs) = token(j);
                    theirs == 0 || their_colour == colour || m.read(self.colour) != colour
                });
            }
        }
        self.my_colour = colour;
    }

    fn leave(&mut self, m: &M) {
        m.write(self.colour, 1 - self.my_colour);
        m.write(self.token.at(m.me()), pair(self.my_colour, 0));
    }
}
