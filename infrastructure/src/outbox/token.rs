//! What the column `claim` says. It is a stored format, which `docs/events.md` describes.
//!
//! A relay clears its token when it is done with an event. So one that is still there after its lease is
//! what a dead relay left, and tells the next how much to suspect.

/// The top 24 bits. The first release's tokens are random throughout.
const MARK: i64 = 0x48_46_31;
const ALONE: i64 = 1 << 39;
const COUNT_SHIFT: u32 = 24;

/// The most that a token can count.
pub(super) const MOST: u32 = 0x7fff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Token(pub i64);

impl Token {
    /// For heads that go out together, each with `reach` events behind it at the most.
    pub fn together(reach: usize) -> Self {
        Self::new(0, u32::try_from(reach).unwrap_or(MOST))
    }

    /// For an event that goes out alone. If this token is left behind, that many relays have died with it.
    pub fn alone(deaths: u32) -> Self {
        Self::new(ALONE, deaths)
    }

    fn new(kind: i64, count: u32) -> Self {
        Self(
            MARK << 40
                | kind
                | i64::from(count.min(MOST)) << COUNT_SHIFT
                | fastrand::i64(0..1 << COUNT_SHIFT),
        )
    }

    /// How many relays have died while this event was all that they were publishing.
    pub fn deaths(self) -> u32 {
        self.count().filter(|_| self.0 & ALONE != 0).unwrap_or(0)
    }

    /// How many events behind this one may have been under way too. `None` if the token does not say.
    pub fn reach(self) -> Option<usize> {
        self.count().map(|count| if self.0 & ALONE == 0 { count as usize } else { 0 })
    }

    fn count(self) -> Option<u32> {
        (self.0 >> 40 == MARK).then_some((self.0 >> COUNT_SHIFT) as u32 & MOST)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_says_what_was_under_way() {
        let said = |token: Token| (token.deaths(), token.reach());
        assert_eq!(said(Token::together(4_096)), (0, Some(4_096)));
        assert_eq!(said(Token::alone(3)), (3, Some(0)));
        assert_eq!(said(Token::alone(u32::MAX)), (MOST, Some(0)));
        assert_eq!(said(Token(-1)), (0, None));
        assert_eq!(said(Token(0x4846_3180_0200_0007)), (2, Some(0)));
    }
}
