//! Each layer imports only from those before it.

use std::path::Path;

const LAYERS: [&str; 12] = [
    "value",
    "mapping",
    "catalog",
    "plan",
    "sql",
    "driver",
    "load",
    "save",
    "outbox",
    "idempotency",
    "history",
    "store",
];

/// The code of a module and of all inside it, without comments and unit tests. Each comes with its file.
fn sources(folder: &str, module: &str) -> Vec<(String, String)> {
    let top = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(folder).join("src").join(module);
    let (mut waiting, mut found) = (vec![top.with_extension("rs"), top], Vec::new());
    while let Some(path) = waiting.pop() {
        if path.is_dir() {
            waiting.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|extension| extension == "rs") && !path.ends_with("tests.rs") {
            let text = std::fs::read_to_string(&path).unwrap();
            let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
            found.push((path.display().to_string(), Vec::from_iter(code).join("\n")));
        }
    }
    found
}

#[test]
fn every_module_of_the_infrastructure_is_a_layer() {
    let [(_, code)] = &sources("infrastructure", "lib")[..] else { panic!("there is no lib.rs") };
    let modules = code
        .lines()
        .filter_map(|line| line.trim_start_matches("pub ").strip_prefix("mod ")?.strip_suffix(';'));
    let mut layers = LAYERS;
    layers.sort_unstable();
    assert_eq!(Vec::from_iter(modules), layers);
}

#[test]
fn a_layer_names_only_those_before_it() {
    for (rank, layer) in LAYERS.into_iter().enumerate() {
        for (file, code) in sources("infrastructure", layer) {
            let is_top = file.ends_with(&format!("src/{layer}.rs"));
            assert!(
                !code.contains(if is_top { "super::" } else { "super::super::" }),
                "{file}: start from `crate::`"
            );
            for path in code.split("crate::").skip(1) {
                let name =
                    path.split(|letter: char| !letter.is_alphanumeric() && letter != '_').next().unwrap();
                assert!(LAYERS[..=rank].contains(&name), "{file} uses `crate::{name}`");
            }
        }
    }
}

#[test]
fn the_layers_before_the_driver_do_no_io() {
    for (file, code) in LAYERS[..5].iter().flat_map(|layer| sources("infrastructure", layer)) {
        for word in ["async ", ".await", "sqlx::", "tokio::", "DatabaseConnection"] {
            assert!(!code.contains(word), "{file} has `{word}`");
        }
    }
}

#[test]
fn the_pipeline_does_not_know_the_unit_of_work() {
    for (file, code) in ["pipeline", "save"].iter().flat_map(|module| sources("application", module)) {
        assert!(!code.contains("unit_of_work") && !code.contains("UnitOfWork"), "{file}");
    }
}
