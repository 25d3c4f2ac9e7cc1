//! Cargo shipping. Nothing here knows of a database.

use chrono::{DateTime, Utc};
use holdfast::prelude::*;

pub type Time = DateTime<Utc>;

/// Its id is its UN/LOCODE.
#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
pub struct Location {
    id: Id<Location>,
    name: String,
}

impl Location {
    pub fn new(code: &str, name: &str) -> Self {
        Self { id: Id::from_key(code), name: name.into() }
    }
}

/// From one place and time to another.
#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Passage {
    from: Id<Location>,
    to: Id<Location>,
    during: Span<Time>,
}

impl Passage {
    pub fn new((from, start): (&str, Time), (to, end): (&str, Time)) -> Self {
        Self { from: Id::from_key(from), to: Id::from_key(to), during: Span { start, end } }
    }

    fn leads_to(&self, next: &Self) -> bool {
        self.to == next.from && self.during.end <= next.during.start
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Span<T: PartialOrd> {
    start: T,
    end: T,
}

impl<T: PartialOrd> Validate for Span<T> {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.start < self.end, "end", "must be after the start");
    }
}

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
pub struct Voyage {
    #[holdfast(id)]
    number: Id<Voyage>,
    schedule: Schedule,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Schedule {
    movements: Vec<Passage>,
}

impl Voyage {
    pub fn new(number: &str, movements: Vec<Passage>) -> Self {
        Self { number: Id::from_key(number), schedule: Schedule { movements } }
    }

    /// The leg that stays on board from one port to another.
    pub fn leg(&self, from: &str, to: &str) -> Option<Leg> {
        let mut movements = self.schedule.movements.iter().skip_while(|it| it.from.key() != from).peekable();
        let start = movements.peek()?.during.start;
        let end = movements.find(|it| it.to.key() == to)?.during.end;
        Some(Leg { voyage: self.number.clone(), passage: Passage::new((from, start), (to, end)) })
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Leg {
    voyage: Id<Voyage>,
    passage: Passage,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct Itinerary {
    legs: Vec<Leg>,
}

impl Validate for Itinerary {
    fn validate(&self, violations: &mut Violations) {
        violations.require(!self.legs.is_empty(), "legs", "must not be empty");
        let connect = self.legs.windows(2).all(|pair| pair[0].passage.leads_to(&pair[1].passage));
        violations.require(connect, "legs", "must connect");
    }
}

impl Itinerary {
    pub fn new(legs: impl IntoIterator<Item = Leg>) -> Self {
        Self { legs: legs.into_iter().collect() }
    }

    fn expects(&self, event: &HandlingEvent) -> bool {
        let (place, mut legs) = (&event.location, self.legs.iter());
        match &event.activity {
            Activity::Receive => legs.next().is_some_and(|leg| leg.passage.from == *place),
            Activity::Load(voyage) => legs.any(|leg| leg.voyage == *voyage && leg.passage.from == *place),
            Activity::Unload(voyage) => legs.any(|leg| leg.voyage == *voyage && leg.passage.to == *place),
            Activity::Claim => legs.next_back().is_some_and(|leg| leg.passage.to == *place),
        }
    }
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub struct RouteSpecification {
    origin: Id<Location>,
    destination: Id<Location>,
    deadline: Time,
}

impl Validate for RouteSpecification {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.origin != self.destination, "destination", "must not be the origin");
    }
}

impl RouteSpecification {
    pub fn new(origin: &str, destination: &str, deadline: Time) -> Self {
        Self { origin: Id::from_key(origin), destination: Id::from_key(destination), deadline }
    }

    fn is_satisfied_by(&self, Itinerary { legs }: &Itinerary) -> bool {
        legs.first().is_some_and(|leg| leg.passage.from == self.origin)
            && legs.last().is_some_and(|leg| {
                leg.passage.to == self.destination && leg.passage.during.end <= self.deadline
            })
    }
}

#[derive(Clone, Debug, PartialEq, Entity)]
#[holdfast(key = Generated<i64>)]
pub struct HandlingEvent {
    id: Id<HandlingEvent>,
    activity: Activity,
    location: Id<Location>,
    completed: Time,
}

#[derive(Clone, Debug, PartialEq, ValueObject)]
pub enum Activity {
    Receive,
    Load(Id<Voyage>),
    Unload(Id<Voyage>),
    Claim,
}

#[derive(Clone, Debug, Default, PartialEq, ValueObject)]
pub struct Delivery {
    routing: Routing,
    transport: Transport,
    is_misdirected: bool,
    eta: Option<DateTime<Utc>>,
}

#[derive(Clone, Debug, Default, PartialEq, ValueObject)]
pub enum Routing {
    #[default]
    NotRouted,
    Routed,
    Misrouted,
}

#[derive(Clone, Debug, Default, PartialEq, ValueObject)]
pub enum Transport {
    #[default]
    NotReceived,
    InPort(Id<Location>),
    OnBoard(Id<Voyage>),
    Claimed,
}

#[derive(Clone, Debug, PartialEq, PartialOrd, ValueObject)]
pub struct Kilograms(i32);

impl Validate for Kilograms {
    fn validate(&self, violations: &mut Violations) {
        violations.require(self.0 > 0, "", "must be more than nothing");
    }
}

impl Kilograms {
    pub fn new(weight: i32) -> Self {
        Self(weight)
    }
}

#[derive(Clone, Debug, PartialEq, DomainEvent)]
#[holdfast(local)]
pub struct Misdirected(pub Id<Cargo>);

#[derive(Clone, Debug, PartialEq, Aggregate)]
#[holdfast(key = String)]
pub struct Cargo {
    #[holdfast(id)]
    tracking_id: Id<Cargo>,
    weight: Kilograms,
    route: RouteSpecification,
    itinerary: Option<Itinerary>,
    history: Children<HandlingEvent>,
    delivery: Delivery,
    events: Events,
}

impl Cargo {
    pub fn book(tracking_id: &str, weight: Kilograms, route: RouteSpecification) -> Self {
        let (itinerary, history, delivery, events) = Default::default();
        Self { tracking_id: Id::from_key(tracking_id), weight, route, itinerary, history, delivery, events }
    }

    pub fn assign(&mut self, itinerary: Itinerary) {
        self.itinerary = Some(itinerary);
    }

    pub fn withdraw(&mut self) {
        self.itinerary = None;
    }

    pub fn specify(&mut self, route: RouteSpecification) {
        self.route = route;
    }

    /// Reports may come in any order.
    pub fn handle(&mut self, activity: Activity, location: &str, completed: Time) {
        self.history.insert(HandlingEvent {
            id: Id::new(),
            activity,
            location: Id::from_key(location),
            completed,
        });
    }
}

impl PrepareForSave for Cargo {
    fn prepare_for_save(&mut self, _: &SaveContext<Self>) -> Result<(), Violation> {
        let (itinerary, last) =
            (self.itinerary.as_ref(), self.history.iter().max_by_key(|event| event.completed));
        let routing = match itinerary {
            None => Routing::NotRouted,
            Some(itinerary) if self.route.is_satisfied_by(itinerary) => Routing::Routed,
            Some(_) => Routing::Misrouted,
        };
        let transport = last.map_or(Transport::NotReceived, |event| match &event.activity {
            Activity::Receive | Activity::Unload(_) => Transport::InPort(event.location.clone()),
            Activity::Load(voyage) => Transport::OnBoard(voyage.clone()),
            Activity::Claim => Transport::Claimed,
        });
        let is_misdirected = itinerary.zip(last).is_some_and(|(itinerary, event)| !itinerary.expects(event));
        let on_track = itinerary.filter(|_| routing == Routing::Routed && !is_misdirected);
        let eta = on_track.and_then(|itinerary| Some(itinerary.legs.last()?.passage.during.end));
        if is_misdirected && !self.delivery.is_misdirected {
            self.events.record(Misdirected(self.tracking_id.clone()));
        }
        self.delivery = Delivery { routing, transport, is_misdirected, eta };
        Ok(())
    }
}
