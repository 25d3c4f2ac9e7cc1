use checks::Probe;
use holdfast::{Id, Repository};
use storage::db::domain::{Line, LineNote, OptionRecord, Order, Profile, Rating, Refund, Sample, User};

fn main() {
    checks::run(async {
        let probe = Probe::open(storage::db::register).await?;
        check_all(&probe).await?;
        Probe::open(storage::stated::register).await?;
        let (users, orders) = (probe.store.repository::<User>(), probe.store.repository::<Order>());
        let ada = users.get(Id::from_key(1)).await?;
        assert_eq!((ada.follows().len(), ada.aliases().len()), (probe.count("user_follow").await?, 1));
        let first = Order::new("eu".into(), 1, ada.id()).id();
        assert_eq!(orders.get(first).await?.watchers().len(), probe.count("order_watcher").await?);

        let mut eve = User::new("eve@example.com".into());
        eve.introduce(Profile::new(eve.id()), ada.id(), "evie");
        let eve = users.add(eve).await?;
        assert!(eve.joined().to_string().as_str() > "2020");

        let mut order = orders.add(Order::new("uk".into(), 5, eve.id())).await?;
        let mut line = Line::new(1, 21);
        line.note(LineNote::new("urgent".into()));
        order.fill(line, Rating::new(ada.id(), 5), eve.id());
        orders.save(&mut order).await?;
        assert_eq!(order.lines().iter().next().unwrap().doubled(), Some(42));
        order.replace_first(Line::new(2, 1));
        orders.save(&mut order).await?;

        let refunds = probe.store.repository::<Refund>();
        let mut refund = refunds.get(Id::from_key("b")).await?;
        refund.assign(order.id());
        refunds.save(&mut refund).await?;
        probe.store.repository().add(OptionRecord::new(8, 9)).await?;

        // Each type goes back as it came.
        let samples = probe.store.repository::<Sample>();
        let sample = samples.get(Id::from_key(1)).await?;
        samples.remove(&sample).await?;
        samples.add(Sample::clone(&sample)).await?;
        assert_eq!(*samples.get(sample.id()).await?, *sample);
        on_this_engine(&probe).await
    });
}
