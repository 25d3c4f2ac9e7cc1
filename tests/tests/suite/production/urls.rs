//! What a URL says takes effect, or is refused.

use std::time::Duration;

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Db, expect_error, on_engines};
use sea_orm::{ConnectionTrait, Statement};

use super::with_options;

async fn shown(store: &SqlStore, setting: &str) -> Result<String> {
    let show = Statement::from_string(sea_orm::DbBackend::Postgres, format!("SHOW {setting}"));
    Ok(store.connection().query_one_raw(show).await?.unwrap().try_get_by_index(0)?)
}

async fn a_setting_comes_before_those_of_the_store(db: Db) -> Result<()> {
    for (options, setting, value) in [
        ("options=-c%20lock_timeout%3D1500", "lock_timeout", "1500ms"),
        ("options=--lock-timeout%3D0", "lock_timeout", "0"),
        ("options[IntervalStyle]=iso_8601", "IntervalStyle", "iso_8601"),
        ("options=-cTimeZone%3DEtc/GMT", "TimeZone", "Etc/GMT"),
        ("options=-S%202048", "work_mem", "2MB"),
        ("application_name=till&connect_timeout=5&gssencmode=disable", "application_name", "till"),
    ] {
        let store = SqlStore::builder()
            .lock_timeout(Duration::from_secs(3))
            .connect(with_options(db.url(), options))
            .await?;
        assert_eq!(shown(&store, setting).await?, value, "{options}");
    }
    let elsewhere = SqlStore::builder().search_path("other").connect(db.url()).await;
    assert!(expect_error!(elsewhere, Configuration).to_string().contains("`search_path`"));
    let path = db.rows("SELECT current_schema()::text").await?.concat();
    SqlStore::builder().search_path(path).connect(db.url()).await?;
    Ok(())
}

async fn an_option_with_no_effect_is_refused_by_name(db: Db) -> Result<()> {
    for (options, name) in [
        ("pgbouncer=true", "`pgbouncer`"),
        ("channel_binding=require", "`channel_binding`"),
        ("connect_timeout=soon", "`connect_timeout`"),
        ("target_session_attrs=master", "`target_session_attrs`"),
        ("password=hunter&2x", "`password`"),
    ] {
        let refusal =
            expect_error!(SqlStore::builder().connect(with_options(db.url(), options)).await, Configuration);
        assert!(refusal.to_string().contains(name) && !refusal.to_string().contains("2x"), "{refusal}");
    }
    Ok(())
}

async fn the_first_host_that_answers_and_is_of_the_right_kind_serves(db: Db) -> Result<()> {
    let url = url::Url::parse(db.url())?;
    let (host, port) = (url.host_str().unwrap(), url.port().unwrap_or(5432));
    let closed = std::net::TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let (user, rest) = (&url[..url::Position::BeforeHost], &url[url::Position::BeforePath..]);
    let listed = format!("{user}127.0.0.1:{closed},{host}:{port}{rest}");
    for hosts in
        [listed.clone(), with_options(db.url(), &format!("host=127.0.0.1,{host}&port={closed},{port}"))]
    {
        for kind in ["any", "read-write", "primary", "prefer-standby"] {
            let store = SqlStore::builder()
                .connect(with_options(&hosts, &format!("target_session_attrs={kind}")))
                .await?;
            assert_eq!(shown(&store, "transaction_read_only").await?, "off");
        }
    }
    for kind in ["standby", "read-only"] {
        let url = with_options(&listed, &format!("target_session_attrs={kind}"));
        let refusal = expect_error!(SqlStore::builder().connect(url).await, Connection).to_string();
        assert!(refusal.contains("`target_session_attrs`") && !refusal.contains('@'), "{refusal}");
    }
    expect_error!(SqlStore::builder().connect(with_options(&listed, "port=1,2,3")).await, Configuration);
    Ok(())
}

on_engines!(
    a_setting_comes_before_those_of_the_store: [postgres],
    an_option_with_no_effect_is_refused_by_name: [postgres, mysql],
    the_first_host_that_answers_and_is_of_the_right_kind_serves: [postgres],
);
