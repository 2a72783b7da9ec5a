//! `daec simulate`, and through it the solutions of the models.

use serde_json::Value;

use crate::harness::{Folder, model, project};

/// A result, as its columns' names and its rows.
pub struct Table {
    names: Vec<String>,
    pub rows: Vec<Vec<f64>>,
}

impl Table {
    #[track_caller]
    pub fn of(text: &str, flags: &str) -> Self {
        let csv = Folder::with_model(text).daec(&format!("simulate model.dae {flags}")).exits(0).stdout;
        let mut lines = csv.lines().map(|line| line.split(','));
        let names = lines.next().unwrap().map(str::to_owned).collect();
        Self { names, rows: lines.map(|fields| fields.map(|field| field.parse().unwrap()).collect()).collect() }
    }

    pub fn column(&self, name: &str) -> impl Iterator<Item = f64> {
        let at = self.names.iter().position(|known| known == name).unwrap();
        self.rows.iter().map(move |row| row[at])
    }

    pub fn last(&self, name: &str) -> f64 {
        self.column(name).last().unwrap()
    }
}

/// A model of `x`, which starts at 0, and of more variables.
pub fn integral(declarations: &str, equations: &str) -> String {
    format!("model M\nReal x(start = 0, fixed = true);{declarations}\nequation\n{equations}\nend M;")
}

/// `models/solutions.json` holds values that were computed without daec.
fn assert_reaches_its_solution(name: &str, case: &Value, more_flags: &str) {
    let tolerance = case["tolerance"].as_f64().unwrap_or(1e-9);
    let flags = format!(
        "--stop-time {} --tolerance {tolerance} {} {more_flags}",
        case["time"],
        case["flags"].as_str().unwrap()
    );
    let table = Table::of(&model(name), &flags);
    assert_eq!(Some(table.last("time")), case["time"].as_f64());
    for (variable, wanted) in case["values"].as_object().unwrap() {
        let (found, wanted) = (table.last(variable), wanted.as_f64().unwrap());
        let scale = case["scale"][variable].as_f64().unwrap_or(wanted.abs() + 1e-3);
        let allowed = case["allowed"].as_f64().unwrap_or(1e-4) * scale;
        assert!((found - wanted).abs() <= allowed, "{name} {more_flags}: {variable} is {found}, not {wanted}");
    }
}

fn solutions() -> Value {
    serde_json::from_str(&std::fs::read_to_string(project("models/solutions.json")).unwrap()).unwrap()
}

#[test]
fn the_models_reach_their_solutions() {
    solutions().as_object().unwrap().iter().for_each(|(name, case)| assert_reaches_its_solution(name, case, ""));
}

#[test]
fn every_form_of_states_gives_the_same_solution() {
    for name in ["pendulum.dae", "car_axis.dae", "rod_and_bob.dae", "delta_cutset.dae", "mixed_pendulum.dae"] {
        for form in ["--states static", "--states projected"] {
            assert_reaches_its_solution(name, &solutions()[name], form);
        }
    }
}

#[test]
fn a_projected_pendulum_keeps_its_length_and_energy_over_many_turns() {
    let table = Table::of(&model("full_turn.dae"), "--stop-time 10 --tolerance 1e-9 --variables x,y,vx,vy");
    for row in &table.rows {
        let [_, x, y, vx, vy] = row[..] else { panic!("five columns") };
        assert!((x.hypot(y) - 1.0).abs() < 1e-12);
        assert!(((vx * vx + vy * vy) / 2.0 + 9.81 * y - 24.152).abs() < 1e-3);
    }
    assert!(table.column("y").any(|y| y > 0.99));
}

#[test]
fn no_switch_in_time_is_stepped_over() {
    for (pulse, area) in [
        ("if time > 0.30001 and time < 0.30002 then 1e5 else 0", 1.0),
        ("if abs(time - 0.7001) < 1e-6 then 1e6 else 0", 2.0),
        ("if mod(time, 0.1) > 0.0999 then 1e3 else 0", 1.0),
        ("noEvent(if time < 0.25 then sqrt(0.25 - time) else 0)", 1.0 / 12.0),
        ("floor(4*time)", 1.5),
    ] {
        let found = Table::of(&integral("", &format!("der(x) = {pulse};")), "--tolerance 1e-8").last("x");
        assert!((found - area).abs() < 1e-5, "{pulse}: {found}");
    }
}

#[test]
fn a_switch_in_a_variable_is_located_and_both_sides_are_recorded() {
    for switch in ["if x < 0.3005 then 1 else 3", "1 + 2*min(1, floor(x/0.3005))"] {
        let table = Table::of(&integral(" Real v;", &format!("der(x) = v; v = {switch};")), "");
        assert!((table.last("x") - 2.399).abs() < 1e-5, "{switch}: {}", table.last("x"));
        let sides: Vec<_> = table.rows.iter().filter(|row| (row[0] - 0.3005).abs() < 1e-6).map(|row| row[2]).collect();
        assert_eq!((sides.first(), sides.last()), (Some(&1.0), Some(&3.0)), "{switch}");
    }
}

#[test]
fn a_jump_without_an_event_is_integrated_across() {
    for switch in ["2 + sign(x - 0.3005)", "noEvent(if x < 0.3005 then 1 else 3)"] {
        let table = Table::of(&integral("", &format!("der(x) = {switch};")), "");
        assert!((table.last("x") - 2.399).abs() < 1e-5 && table.rows.len() == 501, "{switch}: {}", table.last("x"));
    }
}

#[test]
fn a_schmitt_trigger_leaps_from_one_saturation_to_the_other() {
    let trigger = "der(x) = -y; d = x + 0.2*y; y = if 1e4*d > 1 then 1 elseif 1e4*d < -1 then -1 else 1e4*d;";
    let table = Table::of(&integral(" Real y(start = 1), d(start = 0.2);", trigger), "");
    assert!((table.last("x") + 0.1994).abs() < 1e-6 && table.last("y") == -1.0, "{:?}", table.rows.last());
}

#[test]
fn the_experiment_is_obeyed_unless_the_call_says_otherwise() {
    let text = integral("", "der(x) = 1; annotation(experiment(StartTime = 2, StopTime = 3, Interval = 0.3));");
    let times = |flags| Table::of(&text, flags).column("time").collect::<Vec<_>>();
    assert_eq!(times(""), [2.0, 2.3, 2.6, 2.9, 3.0]);
    assert_eq!(times("--stop-time 4 --interval 1"), [2.0, 3.0, 4.0]);
    assert_eq!(times("--stop-time 2"), [2.0]);
}

#[test]
fn the_columns_are_the_variables_that_were_asked_for() {
    assert_eq!(Table::of(&model("pendulum.dae"), "").names, ["time", "x", "y", "lambda"]);
    let folder = Folder::with_model(integral(" Real a[1, 2] = {{x, 2*x}};", "der(x) = 1;"));
    folder.daec("simulate model.dae -o out.csv --plot out.svg --variables a[1,2],x").exits(0);
    assert!(folder.read("out.csv").starts_with("time,\"a[1,2]\",x\n"));
    assert_eq!(folder.read("out.svg").matches("<polyline").count(), 2);
}

#[test]
fn a_failure_gives_its_time_and_its_equation_and_writes_nothing() {
    for (equation, time) in [
        ("y = sqrt(0.5 - x);", "time 0.5"),
        ("y*(0.25 - x) = 1;", "time 0.2"),
        ("y^2 = 0.75 - x;", "time 0.7"),
        ("y = x; assert(y < 0.125, \"too far\");", "time 0.125"),
    ] {
        let folder = Folder::with_model(integral(" Real y(start = 1);", &format!("der(x) = 1;\n{equation}")));
        let run = folder.daec("simulate model.dae -o out.csv --message-format json").exits(1).says(time);
        assert_eq!(run.diagnostics().last().unwrap()["labels"][0]["line"], 5, "{equation}");
        assert_eq!(folder.names(), ["model.dae"]);
    }
}

#[test]
fn rows_before_a_failure_can_be_kept() {
    let folder = Folder::with_model(integral(" Real y = sqrt(0.55 - x);", "der(x) = 1;"));
    folder.daec("simulate model.dae -o out.csv --interval 0.1").exits(1).says("--keep-partial");
    folder
        .daec("simulate model.dae -o out.csv --interval 0.1 --keep-partial")
        .exits(1)
        .says("up to time 0.5 are in out.csv");
    assert_eq!(folder.read("out.csv").lines().count(), 7);
}

#[test]
fn a_stiffness_that_fades_does_not_hide_the_error() {
    let equations = "der(y) = x; der(x) = if noEvent(abs(time) > 0) then -y - 2*x/time else -1/3;";
    let found = Table::of(&integral(" Real y(start = 1, fixed = true);", equations), "").last("y");
    assert!((found - 1f64.sin()).abs() < 1e-6, "{found}");
}

#[test]
fn any_units_give_the_same_solution() {
    for (charge, time) in [(1.0, 1.0), (1e-12, 1e-9), (1e-20, 1e-13), (1e9, 1e6)] {
        let text = format!(
            "model M Real q(start = 0, fixed = true), phi(start = 0, fixed = true), v = q/{charge:e};
             equation {time:e}*der(q) = phi; {time:e}*der(phi) = {charge:e} - q; end M;"
        );
        let found = Table::of(&text, &format!("--stop-time {:e}", 100.0 * time)).last("v");
        assert!((found - (1.0 - 100f64.cos())).abs() < 1e-4, "{charge:e}: {found}");
    }
}

#[test]
fn a_column_that_magnifies_the_states_errors_meets_the_tolerance() {
    let text = "model M Real x(start = 1000, fixed = true), y = x - 1000; equation der(x) = 100*cos(100*time); end M;";
    let table = Table::of(text, "--tolerance 1e-6 --variables y");
    assert!(table.rows.iter().all(|row| (row[1] - (100.0 * row[0]).sin()).abs() < 2e-3));
}

#[test]
fn the_interval_does_not_change_the_solution() {
    let last = |flags| Table::of(&model("pendulum.dae"), flags).last("x");
    assert!((last("--interval 0.0003") - last("--interval 10")).abs() < 1e-6);
}

#[test]
fn parameters_and_discrete_variables_are_columns_and_a_model_may_have_none() {
    let text = "model M type E = enumeration(a, b); parameter Real p = 3; E e = if time < 0.5 then E.a else E.b;
        protected Boolean on = time > 0.5; end M;";
    assert_eq!(Table::of(text, "--variables p,e,on").rows.last().unwrap(), &[1.0, 3.0, 2.0, 1.0]);
    assert_eq!(Table::of("model M end M;", "--interval 0.5").rows, [[0.0], [0.5], [1.0]]);
}

#[test]
fn inputs_are_read_as_programs_and_spreadsheets_write_them() {
    let folder = Folder::with_model(integral(" input Real u; input Boolean on;", "der(x) = if on then u else 0;"));
    let table = "time,u,on\n0,0,1\n0.5,1,1\n0.5,3,1\n0.75,3,0\n";
    let german = "\u{feff}\"Zeit\";\"u\";\"on\"\r\n0;0;TRUE\r\n0,5;1;TRUE\r\n0,5;3;TRUE\r\n0,75;3;FALSE\r\n;;\r\n";
    let wide = format!("\u{feff}{}", table.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [table.into(), german.into(), wide] as [Vec<u8>; 3] {
        folder.write("in.csv", bytes);
        let result = folder.daec("simulate model.dae --input in.csv --deny-warnings").exits(0).stdout;
        let found: f64 = result.trim_end().rsplit(',').next().unwrap().parse().unwrap();
        assert!((found - 1.0).abs() < 1e-6, "{found}");
    }
    for (table, complaint) in [
        ("time,uu\n0,1", "did you mean `u`"),
        ("time,u\n0,one", "line 2: `one`"),
        ("time,u\n1,1\n0,1", "line 3: the time goes back"),
        ("0,1\n1,1", "line 1"),
        ("time,on\n0,0.5", "`on` cannot be 0.5"),
    ] {
        folder.write("in.csv", table);
        folder.daec("simulate model.dae --input in.csv").exits(2).says(complaint);
    }
    folder.daec("simulate model.dae --input in.csv -o in.csv").exits(2).says("E0004");
}

#[test]
fn an_input_may_not_jump_where_its_derivative_is_needed() {
    let run = |rate: &str, table: &str| {
        let folder = Folder::with_model(format!("model M input Real u; Real y = {rate}; end M;"));
        folder.write("in.csv", format!("time,u\n{table}"));
        folder.daec("simulate model.dae --input in.csv")
    };
    let (step, kink, line) = ("0,0\n0.5,0\n0.5,1\n1,1", "0,0\n0.5,0\n1,1", "0,0\n0.3,0.3\n1,1\n1,5");
    run("der(u)", step).exits(1).says("E0353").says("`u` jumps at time 0.5");
    run("der(der(u))", kink).exits(1).says("`u` has a kink at time 0.5");
    [("u", step), ("der(u)", kink), ("der(der(u))", line)].into_iter().for_each(|it| _ = run(it.0, it.1).exits(0));
}

#[test]
fn the_name_of_an_array_or_a_component_stands_for_its_scalars() {
    let text = "model M record R Real a, b; end R; R r(a = 1, b = 2); Real x[2] = {3, 4}*time, xy = 5; end M;";
    let table = Table::of(text, "--variables x,r");
    assert_eq!(table.names, ["time", "x[1]", "x[2]", "r.a", "r.b"]);
}

#[test]
fn the_initialization_sees_the_inputs() {
    let folder = Folder::with_model(
        "model M input Real u; Real y; initial equation der(y) = 0; equation der(y) = u - y; end M;",
    );
    folder.write("in.csv", "time,u\n-1,2\n1,4\n");
    assert!(folder.daec("simulate model.dae --input in.csv").exits(0).stdout.starts_with("time,y\n0.0,3.0\n"));
}

/// `gain*x[k] + bend - x[k + 1] = sin(k + time)`, with `x[1]` after the last. Solved for `x[k + 1]`, each equation
/// multiplies an error by the gain.
fn ring(count: usize, gain: &str, bend: &str) -> String {
    format!(
        "model Ring Real x[{count}]; equation for k in 1:{count} loop
           ({gain})*x[k] + {bend} - x[mod(k, {count}) + 1] = sin(k + time);
         end for; end Ring;"
    )
}

#[test]
fn errors_do_not_grow_along_a_torn_loop() {
    type Left = fn(f64, f64) -> f64;
    let cases: [(usize, &str, &str, Left); 8] = [
        (30, "100", "0", |_, x| 100.0 * x),
        (30, "if time < 2 then 100 else 1.1", "0", |_, x| 100.0 * x),
        (30, "1e7", "0", |_, x| 1e7 * x),
        (30, "5 + sin(time)", "0", |time, x| (5.0 + time.sin()) * x),
        (25, "5", "0.3*sin(x[k])", |_, x| 5.0 * x + 0.3 * x.sin()),
        (15, "4", "x[k]^3", |_, x| 4.0 * x + x.powi(3)),
        (12, "1.1", "2*x[k]^3", |_, x| 1.1 * x + 2.0 * x.powi(3)),
        (600, "4", "exp(x[k])/3", |_, x| 4.0 * x + x.exp() / 3.0),
    ];
    for (count, gain, bend, left) in cases {
        let table = Table::of(&ring(count, gain, bend), "--deny-warnings --interval 0.1");
        for (row, k) in table.rows.iter().flat_map(|row| (1..=count).map(move |k| (row, k))) {
            let residual = left(row[0], row[k]) - row[k % count + 1] - (k as f64 + row[0]).sin();
            assert!(residual.abs() < 1e-6, "{gain}, {bend}: equation {k} is off by {residual} at time {}", row[0]);
        }
    }
}

#[test]
fn a_loop_that_loses_its_digits_later_warns_once_and_in_time() {
    let run = Folder::with_model(ring(60, "1.1 + 50*time", "0")).daec("simulate model.dae").exits(0);
    assert_eq!(run.stderr.matches("W0655").count(), 1, "{}", run.stderr);
    let since = run.stderr.split_once("from time ").unwrap().1.split(' ').next().unwrap();
    let table =
        Table::of(&ring(60, "1.1 + 50*time", "0"), &format!("--stop-time {}", 0.9 * since.parse::<f64>().unwrap()));
    for (row, k) in table.rows.iter().flat_map(|row| (1..=60).map(move |k| (row, k))) {
        let residual = (1.1 + 50.0 * row[0]) * row[k] - row[k % 60 + 1] - (k as f64 + row[0]).sin();
        assert!(residual.abs() < 1e-3, "equation {k} is off by {residual} at time {}", row[0]);
    }
}
