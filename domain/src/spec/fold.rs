//! What it means to ignore case. No two engines agree on that, so it is defined here and spelled
//! out to each of them letter by letter.

use std::collections::BTreeSet;
use std::sync::LazyLock;

/// The one letter that stands for all cases of this one.
pub fn fold(letter: char) -> char {
    fn only(mut letters: impl ExactSizeIterator<Item = char>) -> Option<char> {
        (letters.len() == 1).then(|| letters.next()).flatten()
    }
    // Through the capital, so that both small sigmas end up as one.
    let capital = only(letter.to_uppercase()).unwrap_or(letter);
    only(capital.to_lowercase()).unwrap_or(letter)
}

/// Each letter that folds into another letter of `folded`, with that one. After these replacements a
/// text contains `folded` exactly if its own folded form does.
pub fn replacements(folded: &str) -> Vec<(char, char)> {
    static ALL: LazyLock<Vec<(char, char)>> = LazyLock::new(|| {
        // No script with cases lies past the first two planes.
        ('\0'..='\u{1ffff}').map(|letter| (letter, fold(letter))).filter(|(from, to)| from != to).collect()
    });
    let wanted: BTreeSet<_> = folded.chars().collect();
    ALL.iter().copied().filter(|(_, to)| wanted.contains(to)).collect()
}
