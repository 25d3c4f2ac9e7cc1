//! TLS, on a server of the test's own.
#![cfg(unix)]

use anyhow::Result;
use holdfast::prelude::*;
use holdfast_tests::{Engine, Server, expect_error};
use sea_orm::{ConnectionTrait, Statement};

async fn only_a_trusted_server_is_used(engine: Engine) -> Result<()> {
    let (mut server, folder) = (Server::create(engine).await?, tempfile::tempdir()?);
    let url = server.url() + engine.pick("", "?sslmode=verify-full", "?ssl-mode=VERIFY_IDENTITY");
    let fault = expect_error!(SqlStore::builder().connect(&url).await, Connection).to_string();
    assert!(fault.contains("TLS needs a server that offers it"), "{fault}");

    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".into()])?;
    server.secure(&identity.cert.pem(), &identity.signing_key.serialize_pem()).await?;
    expect_error!(SqlStore::builder().connect(&url).await, Connection);

    let trusted = folder.path().join("trusted.crt");
    std::fs::write(&trusted, identity.cert.pem())?;
    let url = format!("{url}&{}={}", engine.pick("", "sslrootcert", "ssl-ca"), trusted.display());
    let store = SqlStore::builder().connect(url).await?;
    let protocol = engine.pick(
        "",
        "SELECT version FROM pg_stat_ssl WHERE pid = pg_backend_pid()",
        "SELECT variable_value FROM information_schema.session_status WHERE variable_name = 'Ssl_version'",
    );
    let protocol = Statement::from_string(store.connection().get_database_backend(), protocol);
    let protocol: String = store.connection().query_one_raw(protocol).await?.unwrap().try_get_by_index(0)?;
    assert!(protocol.starts_with("TLSv1."), "{protocol}");
    Ok(())
}

#[tokio::test]
#[cfg_attr(
    not(all(postgres_server, postgres_programs)),
    ignore = "needs HOLDFAST_TEST_POSTGRES_URL, initdb and postgres"
)]
async fn postgres() -> Result<()> {
    only_a_trusted_server_is_used(Engine::Postgres).await
}

#[tokio::test]
#[cfg_attr(
    not(all(mysql_server, mysql_programs)),
    ignore = "needs HOLDFAST_TEST_MYSQL_URL, mariadb-install-db and mariadbd"
)]
async fn mysql() -> Result<()> {
    only_a_trusted_server_is_used(Engine::MySql).await
}
