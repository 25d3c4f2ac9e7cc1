//! What must not compile, and the message that says why. After a compiler upgrade, review the new
//! wording and keep it with `TRYBUILD=overwrite`.

#[test]
fn mistakes_are_compile_errors() {
    trybuild::TestCases::new().compile_fail("compile_fail/*.rs");
}
