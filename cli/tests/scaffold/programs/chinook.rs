use checks::Probe;
use holdfast::sea_orm::prelude::{Decimal, EntityTrait, ModelTrait};
use holdfast::{Id, Repository};
use storage::db::domain::{Invoice, InvoiceLine, Playlist};
use storage::db::models;

fn main() {
    checks::run(async {
        let probe = Probe::open(storage::db::register).await?;
        check_all(&probe).await?;
        let (invoices, playlists) = (probe.store.repository(), probe.store.repository::<Playlist>());
        assert_eq!(playlists.all().await?.iter().map(|list| list.tracks().len()).sum::<usize>(), 8715);

        let (date, price) = ("2030-01-02T03:04:05".parse()?, Decimal::new(125, 2));
        let mut invoice = invoices.add(Invoice::new(Id::from_key(7), date, price)).await?;
        invoice.add(InvoiceLine::new(Id::from_key(9), price, 3));
        invoices.save(&mut invoice).await?;
        let mut playlist = playlists.get(Id::from_key(2)).await?;
        playlist.add(Id::from_key(9));
        playlists.save(&mut playlist).await?;

        let connection = probe.store.connection();
        let track = models::track::Entity::find_by_id(9).one(connection).await?.unwrap();
        assert_eq!(track.find_related(models::playlist::Entity).all(connection).await?.len(), 3);

        let stated = Probe::open(storage::stated::register).await?;
        let artists = stated.store.repository::<storage::stated::domain::Artist>().all().await?;
        let albums = artists.iter().flat_map(|artist| artist.albums());
        assert_eq!(albums.map(|album| album.tracks().len()).sum::<usize>(), stated.count(TRACKS).await?);
        Ok(())
    });
}
