//! Draws the README's chart: each contestant's time for each job, as a multiple of Holdfast's.

use std::fmt::Write;

use crate::{Case, Results};

/// In the order of their bars.
const CONTESTANTS: [(&str, &str); 4] = [
    ("Holdfast", "#0b7285"),
    ("Raw SQL, no domain types", "#495057"),
    ("Hand-written sea-orm", "#e8590c"),
    ("sea-orm's nested save and loader", "#adb5bd"),
];

/// Each with its size, and its words in two lines.
const JOBS: [(&str, usize, [&str; 2]); 7] = [
    ("insert", 111, ["Insert", "111 entities"]),
    ("load", 111, ["Load", "them"]),
    ("edit_one", 111, ["Load, edit one", "and save"]),
    ("edit_all", 111, ["Load, edit all", "and save"]),
    ("load_cached", 111, ["Load, with", "Holdfast's cache"]),
    ("edit_one_cached", 111, ["Edit one, with", "Holdfast's cache"]),
    ("request", 7, ["Edit with event and", "key, 1 ms per trip"]),
];

/// Pixels for Holdfast's own time, and how many times that a bar may be.
const UNIT: f64 = 34.0;
const LONGEST: f64 = 4.0;

const MARGIN: f64 = 125.0;
const COLUMN: f64 = 180.0;
const ROW: f64 = 58.0;

#[derive(Default)]
struct Canvas(String);

impl Canvas {
    fn text(&mut self, x: f64, y: f64, text: &str) {
        _ = writeln!(self.0, r#"<text x="{x:.0}" y="{y:.0}">{text}</text>"#);
    }

    fn bar(&mut self, (x, y): (f64, f64), length: f64, colour: &str, label: &str) {
        _ = writeln!(
            self.0,
            r#"<rect x="{x:.0}" y="{y:.0}" width="{length:.0}" height="10" fill="{colour}"/>"#
        );
        self.text(x + length + 4.0, y + 9.0, label);
    }

    fn case(&mut self, (x, y): (f64, f64), Case { holdfast, raw, hand, nested, .. }: &Case) {
        let bars = [Some(*holdfast), *raw, Some(*hand), *nested].into_iter().zip(CONTESTANTS);
        for (place, (time, colour)) in
            bars.filter_map(|(time, (_, colour))| Some((time?, colour))).enumerate()
        {
            let ratio = time / holdfast;
            let label = if place == 0 { format!("{time:.0} µs") } else { format!("{ratio:.1}×") };
            self.bar((x, y + 12.0 * place as f64), UNIT * ratio.min(LONGEST), colour, &label);
        }
    }
}

pub fn draw(all: &[Results]) -> String {
    let (mut canvas, mut x) = (Canvas::default(), MARGIN);
    for (name, colour) in CONTESTANTS {
        canvas.bar((x, 10.0), 10.0, colour, name);
        x += 30.0 + 5.8 * name.len() as f64;
    }
    let top = |row: usize| 52.0 + ROW * row as f64;
    for (row, (_, _, lines)) in JOBS.iter().enumerate() {
        canvas.text(10.0, top(row) + 14.0, lines[0]);
        canvas.text(10.0, top(row) + 28.0, lines[1]);
    }
    for (column, Results { server, cases, .. }) in all.iter().enumerate() {
        let x = MARGIN + COLUMN * column as f64;
        canvas.text(x, 44.0, server);
        for (row, &(job, entities, _)) in JOBS.iter().enumerate() {
            if let Some(case) = cases.iter().find(|case| (case.job, case.entities) == (job, entities)) {
                canvas.case((x, top(row)), case);
            }
        }
    }
    let (width, height) = (x.max(MARGIN + COLUMN * all.len() as f64), top(JOBS.len()));
    let caption =
        format!("Median times, as multiples of Holdfast's. Shorter is faster. Bars are cut at {LONGEST}×.");
    canvas.text(10.0, height - 8.0, &caption);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" height=\"{height:.0}\" font-family=\"sans-serif\" font-size=\"11\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{}</svg>\n",
        canvas.0
    )
}
