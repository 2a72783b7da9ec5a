//! The promise, as a seeded property: the output follows the model's trajectory, or daec says that it may not.
//!
//! A model is put together from parts whose solutions are known in closed form, and is then disguised in ways that keep
//! them: units, named terms, mixed and shuffled equations and variables, and literals of 17 digits. Mixing makes most
//! of them singular. The output alone is simulated, often with another value of a parameter.
//!
//! `DAEC_TRAJECTORIES=10000 cargo test --release trajectories -- --nocapture` runs that many, and counts the refusals
//! by cause. A range such as `17..18` runs those seeds, and a single seed also prints its model.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;
use std::time::Duration;

use rayon::prelude::*;

use crate::harness::{Folder, Run};

/// SplitMix64.
struct Random(u64);

impl Random {
    fn unit(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ (mixed >> 31)) >> 11) as f64 / (1u64 << 53) as f64
    }

    fn below(&mut self, bound: usize) -> usize {
        (self.unit() * bound as f64) as usize
    }

    fn one_in(&mut self, count: usize) -> bool {
        self.below(count) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    fn shuffle<T>(&mut self, items: &mut [T]) {
        (1..items.len()).rev().for_each(|at| items.swap(at, self.below(at + 1)));
    }
}

/// The parameters of every model. The input `u` is 1, and steps to 1 + h at time [`STEP`].
#[derive(Clone, Copy)]
struct Parameters {
    a: f64,
    b: f64,
    h: f64,
}

const STEP: f64 = 0.4;

impl Parameters {
    fn input(self, time: f64) -> f64 {
        if time < STEP { 1.0 } else { 1.0 + self.h }
    }

    /// The solution of der(z) = u − rate·z from z = 1.
    fn lag(self, rate: f64, time: f64) -> f64 {
        let response = |time: f64| (1.0 - (-rate * time.max(0.0)).exp()) / rate;
        (-rate * time).exp() + response(time) + self.h * response(time - STEP)
    }
}

/// A small model. In its text `#k` is its variable k, `'k` that variable's derivative, `@` the time and `$` the input.
/// Each residual is a list of terms.
struct Part {
    residuals: &'static [&'static [&'static str]],
    conditions: &'static [&'static str],
    solution: fn(Parameters, f64) -> Vec<f64>,
}

const PARTS: [Part; 11] = [
    Part { residuals: &[&["'0", "a*#0", "(-$)"]], conditions: &["#0 - 1"], solution: |p, t| vec![p.lag(p.a, t)] },
    Part { residuals: &[&["#0", "(-$)", "(-sin(@))"]], conditions: &[], solution: |p, t| vec![p.input(t) + t.sin()] },
    // An oscillator.
    Part {
        residuals: &[&["'0", "(-a)*#1"], &["'1", "a*#0"]],
        conditions: &["#0", "#1 - 1"],
        solution: |p, t| vec![(p.a * t).sin(), (p.a * t).cos()],
    },
    // Index 2 and index 3.
    Part {
        residuals: &[&["#0", "(-sin(a*@ + 1))"], &["'0", "(-1)*#1"]],
        conditions: &[],
        solution: |p, t| vec![(p.a * t + 1.0).sin(), p.a * (p.a * t + 1.0).cos()],
    },
    Part {
        residuals: &[&["#0", "(-exp(-@))"], &["'0", "(-1)*#1"], &["'1", "(-a)*#2"]],
        conditions: &[],
        solution: |p, t| vec![(-t).exp(), -(-t).exp(), (-t).exp() / p.a],
    },
    // Logistic growth, and a cubic.
    Part {
        residuals: &[&["'0", "(-a)*#0", "a*#0^2"]],
        conditions: &["#0 - 0.25"],
        solution: |p, t| vec![1.0 / (1.0 + 3.0 * (-p.a * t).exp())],
    },
    Part { residuals: &[&["#0", "#0^3", "(-cos(@) - cos(@)^3)"]], conditions: &[], solution: |_, t| vec![t.cos()] },
    // A floating capacitor.
    Part {
        residuals: &[&["'0", "(-1)*'1", "#0", "(-$)"], &["'1", "(-1)*'0", "#1"]],
        conditions: &["#0 - #1 - 0.5"],
        solution: |p, t| {
            let voltage = p.lag(0.5, t) / 2.0;
            vec![(p.input(t) + voltage) / 2.0, (p.input(t) - voltage) / 2.0]
        },
    },
    // A perfect transformer, whose mutual inductance hides the sign of a.
    Part {
        residuals: &[&["'0", "sqrt(a^2*b^2)*'1", "#0", "(-$)"], &["sqrt(a^2*b^2)*'0", "a^2*b^2*'1", "a^2*b^2*#1"]],
        conditions: &["#0 + sqrt(a^2*b^2)*#1 - 0.5"],
        solution: |p, t| {
            let flux = p.lag(0.5, t) / 2.0;
            vec![(p.input(t) + flux) / 2.0, (flux - p.input(t)) / 2.0 / (p.a * p.b).abs()]
        },
    },
    // A motion along the direction (a, 1), with the force that keeps it there.
    Part {
        residuals: &[&["'0", "#0", "#2"], &["'1", "#1", "(-a)*#2"], &["#0", "(-a)*#1"]],
        conditions: &["#1 - 1"],
        solution: |p, t| vec![p.a * (-t).exp(), (-t).exp(), 0.0],
    },
    // A motion on the unit circle.
    Part {
        residuals: &[&["'0", "a*#1", "#2*#0"], &["'1", "(-a)*#0", "#2*#1"], &["#0^2", "#1^2", "(-1)"]],
        conditions: &["0.8*#1 - 0.6*#0"],
        solution: |p, t| vec![(p.a * t + 0.6f64.asin()).cos(), (p.a * t + 0.6f64.asin()).sin(), 0.0],
    },
];

/// The last part has two branches, of which the start values choose one. They do not follow a change of `b`.
const CIRCLE: usize = PARTS.len() - 1;

/// A change of basis, as steps that each add a multiple of one entry to another.
struct Mix(Vec<(usize, usize, Weight)>);

#[derive(Clone, Copy)]
enum Weight {
    Number(f64),
    TimesB(f64),
}

impl Mix {
    fn sparse(random: &mut Random, size: usize, has_parameters: bool) -> Self {
        let step = |random: &mut Random| {
            let (to, number) = (random.below(size), random.pick(&[1.0, -1.0, 2.0, -0.5, 0.3]));
            let weight =
                if has_parameters && random.one_in(2) { Weight::TimesB(number) } else { Weight::Number(number) };
            (to, (to + 1 + random.below(size - 1)) % size, weight)
        };
        Self((0..random.below(size + 1)).map(|_| step(random)).collect())
    }

    fn dense(random: &mut Random, size: usize) -> Self {
        let pairs = (0..size).flat_map(|to| (0..size).map(move |from| (to, from))).filter(|pair| pair.0 != pair.1);
        let mut weight = || Weight::Number((0.3 + random.unit()) * random.pick(&[1.0, -1.0]) / (size as f64).sqrt());
        Self(pairs.map(|(to, from)| (to, from, weight())).collect())
    }

    fn on_texts(&self, texts: &mut [String]) {
        for &(to, from, weight) in &self.0 {
            let weight = match weight {
                Weight::Number(number) => format!("({number})"),
                Weight::TimesB(number) => format!("({number}*b)"),
            };
            texts[to] = format!("({} + {weight}*{})", texts[to], texts[from]);
        }
    }

    fn steps(&self, b: f64) -> impl DoubleEndedIterator<Item = (usize, usize, f64)> {
        self.0.iter().map(move |&(to, from, weight)| match weight {
            Weight::Number(number) => (to, from, number),
            Weight::TimesB(number) => (to, from, number * b),
        })
    }

    /// Column k of the matrix.
    fn column(&self, size: usize, k: usize) -> Vec<f64> {
        let mut column: Vec<f64> = (0..size).map(|at| f64::from(at == k)).collect();
        self.steps(f64::NAN).for_each(|(to, from, weight)| column[to] += weight * column[from]);
        column
    }

    fn undo(&self, b: f64, mut values: Vec<f64>) -> Vec<f64> {
        self.steps(b).rev().for_each(|(to, from, weight)| values[to] -= weight * values[from]);
        values
    }
}

/// A disguised model, and what its output has to do.
struct Case {
    text: String,
    degrees_of_freedom: usize,
    /// The flags that change a parameter in the output.
    change: String,
    /// The value of each variable `x<k>` at the end, and its unit.
    end: Vec<(f64, f64)>,
}

/// Writes the text of a model in x, where the parts are in z = mix(x / units).
struct Writer {
    random: Random,
    /// Each z, in terms of x.
    z: Vec<String>,
    time_unit: f64,
    input: String,
    names_terms: bool,
    declarations: Vec<String>,
    equations: Vec<String>,
}

impl Writer {
    /// A term or a condition of the part whose variables begin at `first`.
    fn fill(&self, template: &str, first: usize) -> String {
        let mut text = template.replace('@', &format!("(time/{:e})", self.time_unit)).replace('$', &self.input);
        for (k, z) in self.z[first..].iter().enumerate().take(3) {
            text =
                text.replace(&format!("#{k}"), z).replace(&format!("'{k}"), &format!("{:e}*der({z})", self.time_unit));
        }
        text
    }

    /// A term, which now and then gets a variable of its own.
    fn term(&mut self, template: &str, first: usize) -> String {
        let text = self.fill(template, first);
        if !(self.names_terms && self.random.one_in(3)) {
            return text;
        }
        let name = format!("w{}", self.declarations.len());
        self.declarations.push(format!("Real {name};"));
        self.equations.push(format!("{name} = {text};"));
        name
    }
}

/// A term that is linear in one variable: its factor, whether that is differentiated, and which it is.
fn linear(template: &str) -> Option<(&str, bool, usize)> {
    let (factor, last) = template.split_at(template.len().checked_sub(2)?);
    let is_linear = last.starts_with(['#', '\'']) && !factor.contains('#');
    is_linear.then(|| (factor, last.starts_with('\''), usize::from(last.as_bytes()[1] - b'0')))
}

fn case(seed: u64) -> Case {
    let mut random = Random(seed);
    let (mut chosen, mut rows) = (Vec::new(), Vec::new());
    let least = 2 + random.below(4);
    while rows.len() < least {
        let (part, first) = (random.below(PARTS.len()), rows.len());
        chosen.push((part, first));
        rows.extend(PARTS[part].residuals.iter().map(|terms| (*terms, first)));
    }
    let size = rows.len();
    let [is_rounded, has_units, has_time_unit, has_step, names_terms, mixes_parameters, has_nominals] =
        [4, 2, 3, 2, 3, 3, 2].map(|count| random.one_in(count));
    let mut mix =
        || if is_rounded { Mix::dense(&mut random, size) } else { Mix::sparse(&mut random, size, mixes_parameters) };
    let (of_variables, of_equations) = (mix(), mix());
    let mut unit = |is_scaled: bool| -> f64 {
        format!("1e{}", if is_scaled { random.below(31) as i32 - 15 } else { 0 }).parse().unwrap()
    };
    let units: Vec<f64> = (0..size).map(|_| unit(has_units)).collect();
    let row_units: Vec<f64> = (0..size).map(|_| unit(has_units)).collect();
    let time_unit = unit(has_time_unit);

    let h = if has_step { random.pick(&[0.0, 1.0, -0.5]) } else { 0.0 };
    let given = Parameters { a: random.pick(&[0.7, 1.5, -0.8]), b: random.pick(&[1.3, -0.6]), h };
    let other = random.pick(&[0.4, 1.9, -1.2]);
    let (changed, change) = match random.below(6) {
        0 => (Parameters { a: other, ..given }, format!("-p a={other}")),
        1 if chosen.iter().all(|it| it.0 != CIRCLE) => (Parameters { b: other, ..given }, format!("-p b={other}")),
        2 if has_step => (Parameters { h: other, ..given }, format!("-p h={other}")),
        _ => (given, String::new()),
    };
    let solution = |parameters: Parameters, time| {
        let z = chosen.iter().flat_map(|&(part, _)| (PARTS[part].solution)(parameters, time)).collect();
        of_variables
            .undo(parameters.b, z)
            .into_iter()
            .zip(&units)
            .map(|(x, &unit)| (x * unit, unit))
            .collect::<Vec<_>>()
    };

    let mut z: Vec<String> = units.iter().enumerate().map(|(j, unit)| format!("(x{j}/{unit:e})")).collect();
    let columns: Vec<Vec<f64>> = (0..size).map(|j| of_variables.column(size, j)).collect();
    if is_rounded {
        let entry = |k: usize, j: usize| format!("({:.16e})*x{j}", columns[j][k] / units[j]);
        z = (0..size)
            .map(|k| format!("({})", (0..size).map(|j| entry(k, j)).collect::<Vec<_>>().join(" + ")))
            .collect();
    } else {
        of_variables.on_texts(&mut z);
    }
    let declare = |(j, &(value, unit)): (usize, &(f64, f64))| {
        let nominal = if has_nominals { format!(", nominal = {unit:e}") } else { String::new() };
        format!("Real x{j}(start = {:.2e}{nominal});", value + 0.01 * unit)
    };
    let declarations = solution(given, 0.0).iter().enumerate().map(declare).collect();
    let input = if has_step { format!("(if time < {STEP}*{time_unit:e} then 1 else 1 + h)") } else { "1".to_owned() };
    let mut writer = Writer { random, z, time_unit, input, names_terms, declarations, equations: Vec::new() };

    let mut residuals: Vec<String> = Vec::new();
    if is_rounded {
        // As an exporter would write it: the linear terms are multiplied out in floating point.
        let (mut numbers, mut others) = (vec![BTreeMap::<String, f64>::new(); size], vec![String::new(); size]);
        for (row, &(terms, first)) in rows.iter().enumerate() {
            let weights = of_equations.column(size, row);
            for template in terms {
                let Some((factor, is_rate, k)) = linear(template) else {
                    let term = writer.term(template, first);
                    others.iter_mut().zip(&weights).for_each(|(sum, it)| write!(sum, "({it:.16e})*{term} + ").unwrap());
                    continue;
                };
                let (factor, sign) = if factor == "(-1)*" { ("", -1.0) } else { (factor, 1.0) };
                for (i, j) in (0..size).flat_map(|i| (0..size).map(move |j| (i, j))) {
                    let (name, scale) =
                        if is_rate { (format!("der(x{j})"), time_unit) } else { (format!("x{j}"), 1.0) };
                    *numbers[i].entry(format!("{factor}{name}")).or_default() +=
                        sign * scale * weights[i] * columns[j][first + k] / units[j];
                }
            }
        }
        for (numbers, others) in numbers.iter().zip(others) {
            let terms: Vec<String> = numbers.iter().map(|(term, number)| format!("({number:.16e})*{term}")).collect();
            residuals.push(format!("({others}{})", terms.join(" + ")));
        }
    } else {
        for &(terms, first) in &rows {
            let terms: Vec<String> = terms.iter().map(|template| writer.term(template, first)).collect();
            residuals.push(format!("({})", terms.join(" + ")));
        }
        of_equations.on_texts(&mut residuals);
    }
    writer
        .equations
        .extend(residuals.iter().zip(row_units).map(|(residual, unit)| format!("{unit:e}*{residual} = 0;")));
    let conditions = chosen.iter().flat_map(|&(part, first)| PARTS[part].conditions.iter().map(move |it| (it, first)));
    let conditions: Vec<String> = conditions.map(|(it, first)| format!("{} = 0;", writer.fill(it, first))).collect();

    writer.random.shuffle(&mut writer.declarations);
    writer.random.shuffle(&mut writer.equations);
    let [declarations, initial, equations] =
        [&writer.declarations, &conditions, &writer.equations].map(|it| it.join("\n  "));
    let text = format!(
        "model Disguised\n  parameter Real a = {}, b = {}, h = {};\n  {declarations}\ninitial equation\n  {initial}\n\
         equation\n  {equations}\n  annotation(experiment(StopTime = {time_unit:e}));\nend Disguised;\n",
        given.a, given.b, given.h
    );
    Case { text, degrees_of_freedom: conditions.len(), change, end: solution(changed, 1.0) }
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Outcome {
    Right,
    /// The stage, and the code of the error.
    Refused(String),
    /// The stage gave no answer in time.
    Stalled(String),
    /// Wrong, after a warning with this code that the output may be.
    Warned(String),
    Wrong(String),
}

/// The warnings that put the result in doubt: a singular mode, a barely regular block, and impulses.
const DOUBTS: [&str; 4] = ["W0305", "W0321", "W0353", "W0354"];

/// A run takes milliseconds, and is given up after this.
const PATIENCE: Duration = Duration::from_secs(20);

fn refusal(stage: &str, run: &Run) -> Option<Outcome> {
    let code = run.stderr.split_once("error[").and_then(|(_, rest)| rest.split(']').next());
    match (run.status, code) {
        (0, _) => None,
        (1 | 2, Some(code)) => Some(Outcome::Refused(format!("{stage} {code}"))),
        (-1, _) if !run.stderr.contains("overflow") => Some(Outcome::Stalled(stage.to_owned())),
        _ => Some(Outcome::Wrong(format!("{stage} ends with status {}: {}", run.status, run.stderr))),
    }
}

fn outcome(case: &Case) -> Outcome {
    let folder = Folder::with_model(&case.text);
    let daec = |arguments: &str| Run::of(folder.command(arguments).timeout(PATIENCE));
    let compiled = daec("model.dae -o out.dae --report report.json --jobs 1");
    // A variable for the derivative of a term that jumps holds a true impulse.
    let names_a_rate = case.text.lines().any(|line| line.starts_with("  w") && line.contains("der("));
    if let Some(refusal) =
        refusal(if names_a_rate { "compile, with a named derivative," } else { "compile" }, &compiled)
    {
        return refusal;
    }
    let wrong = |fault: String| match DOUBTS.iter().find(|code| compiled.stderr.contains(**code)) {
        Some(code) => Outcome::Warned((*code).to_owned()),
        None => Outcome::Wrong(fault),
    };
    let freedom = &folder.json("report.json")["degrees_of_freedom"];
    if *freedom != case.degrees_of_freedom {
        return wrong(format!("{freedom} degrees of freedom, not {}", case.degrees_of_freedom));
    }
    let simulated = daec(&format!("simulate out.dae -o result.csv --tolerance 1e-8 --jobs 1 {}", case.change));
    if let Some(refusal) = refusal(if case.change.is_empty() { "simulate" } else { "change" }, &simulated) {
        return refusal;
    }
    let result = folder.read("result.csv");
    let [names, values] = [result.lines().next(), result.lines().last()].map(|line| line.unwrap().split(','));
    let found: BTreeMap<&str, &str> = names.map(|name| name.trim_matches('"')).zip(values).collect();
    for (j, &(wanted, unit)) in case.end.iter().enumerate() {
        let value: f64 = found[&*format!("x{j}")].parse().unwrap();
        if value.is_nan() || (value - wanted).abs() > 1e-4 * (unit + wanted.abs()) {
            return wrong(format!("x{j} ends at {value:e}, not {wanted:e}"));
        }
    }
    Outcome::Right
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("DAEC_TRAJECTORIES") else { return 0..200 };
    let (from, to) = text.split_once("..").unwrap_or(("0", &text));
    from.parse().expect("a number")..to.parse().expect("a number")
}

#[test]
fn projected_states_are_right_in_units_that_lie_far_apart() {
    [420, 938, 1860, 2404, 2732]
        .into_iter()
        .for_each(|seed| assert_eq!(outcome(&case(seed)), Outcome::Right, "{seed}"));
}

#[test]
fn a_state_that_is_zero_but_for_the_rounding_of_a_block_does_not_stall_the_run() {
    assert_eq!(outcome(&case(9788)), Outcome::Right);
}

#[test]
fn a_step_that_is_only_mixed_into_a_constraint_is_no_impulse() {
    [79, 189].into_iter().for_each(|seed| assert_eq!(outcome(&case(seed)), Outcome::Right, "{seed}"));
}

#[test]
fn trajectories_survive_every_disguise() {
    let (seeds, mut tally) = (seeds(), BTreeMap::<Outcome, Vec<u64>>::new());
    let count = seeds.clone().count();
    if count == 1 {
        println!("// {}\n{}", case(seeds.start).change, case(seeds.start).text);
    }
    let outcomes: Vec<_> = seeds.into_par_iter().map(|seed| (outcome(&case(seed)), seed)).collect();
    outcomes.into_iter().for_each(|(outcome, seed)| tally.entry(outcome).or_default().push(seed));
    tally
        .iter()
        .for_each(|(outcome, it)| println!("{:5} {outcome:?}, such as {:?}", it.len(), &it[..it.len().min(12)]));
    assert!(!tally.keys().any(|outcome| matches!(outcome, Outcome::Wrong(_))), "some results are wrong in silence");
    let right = tally.get(&Outcome::Right).map_or(0, Vec::len);
    assert!(5 * right >= 4 * count, "only {right} of {count} are right");
}
