//! Frees a tree of any depth without overflowing the stack.

use std::any::Any;
use std::cell::{Cell, RefCell};

/// How many levels are freed on the stack before the rest is put off.
const LEVELS: usize = 32;

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
    static PUT_OFF: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
}

struct Level(usize);

impl Drop for Level {
    fn drop(&mut self) {
        DEPTH.set(self.0);
    }
}

pub(crate) fn free<T: 'static>(children: T) {
    let level = Level(DEPTH.get());
    if level.0 == LEVELS {
        // This fails only as the thread ends, and the children are then freed in place.
        let _ = PUT_OFF.try_with(|put_off| put_off.borrow_mut().push(Box::new(children)));
        return;
    }
    DEPTH.set(level.0 + 1);
    drop(children);
    if level.0 == 0 {
        while let Ok(Some(children)) = PUT_OFF.try_with(|put_off| put_off.borrow_mut().pop()) {
            drop(children);
        }
    }
}
