mod people {
    use holdfast::prelude::*;

    #[derive(Clone, Debug, PartialEq, Aggregate)]
    pub struct Person {
        id: Id<Person>,
        phone: Child<Phone>,
        old_phones: Children<Phone>,
    }

    #[derive(Clone, Debug, PartialEq, Entity)]
    pub struct Phone {
        id: Id<Phone>,
        public: bool,
    }

    impl Phone {
        pub fn publish(&mut self) {
            self.public = true;
        }
    }

    impl Person {
        pub fn forget_phone(&mut self) {
            self.phone.take();
        }
    }
}

use holdfast::prelude::*;
use people::Person;

fn through_a_getter(person: &mut Tracked<Person>) {
    person.phone().unwrap().publish();
    person.old_phones().clear();
}

fn through_a_snapshot(snapshot: &mut Snapshot<Person>) {
    snapshot.phone().unwrap().publish();
    snapshot.forget_phone();
}

fn directly(person: &mut Tracked<Person>) {
    person.phone.get_mut().unwrap().publish();
}

fn main() {}
