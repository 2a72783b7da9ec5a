//! Calls of external functions (specification 12.9): those of the standard library go to daec's own C, and a model's
//! own are linked as their annotations say.

use std::fmt::Write as _;

use super::calls::Calls;
use super::linkage::link;
use super::places;
use super::text::{joined, literal, shielded};
use crate::function::{Call, Foreign, native};
use crate::typed::{Base, Builtin, ExprKind, External};

/// The C for a function of the standard library, in which `$k` is argument k.
fn template(symbol: &str) -> Option<&'static str> {
    Some(match symbol.strip_prefix("ModelicaStandardTables_Combi").unwrap_or(symbol) {
        "TimeTable_getValue" => "daec_in_time(m, $0, 0, $1, (double[5]){$2, $3, $4})",
        "TimeTable_getDerValue" => "daec_in_time(m, $0, 1, $1, (double[5]){$2, $3, $4, $5})",
        "TimeTable_getDer2Value" => "daec_in_time(m, $0, 2, $1, (double[5]){$2, $3, $4, $5, $6})",
        "TimeTable_nextTimeEvent" => "daec_table_event($0, $1)",
        "TimeTable_minimumTime" | "Table1D_minimumAbscissa" => "daec_bound($0, 0, 0)",
        "TimeTable_maximumTime" | "Table1D_maximumAbscissa" => "daec_bound($0, 0, 1)",
        "Table1D_getValue" => "daec_curve(m, $0, 0, $1, $2, 0.0, 0.0)",
        "Table1D_getDerValue" => "daec_curve(m, $0, 1, $1, $2, $3, 0.0)",
        "Table1D_getDer2Value" => "daec_curve(m, $0, 2, $1, $2, $3, $4)",
        "Table2D_getValue" => "daec_surface(m, $0, 0, (double[]){$1, $2})",
        "Table2D_getDerValue" => "daec_surface(m, $0, 1, (double[]){$1, $2, $3, $4})",
        "Table2D_getDer2Value" => "daec_surface(m, $0, 2, (double[]){$1, $2, $3, $4, $5, $6})",
        "Table2D_minimumAbscissa" => "$1[0] = daec_bound($0, 0, 0), $1[1] = daec_bound($0, 1, 0)",
        "Table2D_maximumAbscissa" => "$1[0] = daec_bound($0, 0, 1), $1[1] = daec_bound($0, 1, 1)",
        "ModelicaRandom_xorshift64star" => "*$2 = daec_xorshift($0, $1, 2)",
        "ModelicaRandom_xorshift128plus" => "*$2 = daec_xorshift($0, $1, 4)",
        "ModelicaRandom_xorshift1024star" => "*$2 = daec_xorshift($0, $1, 33)",
        "ModelicaRandom_setInternalState_xorshift1024star" => {
            "memcpy(m->run.generator, $0, sizeof m->run.generator), m->run.generator_id = $2"
        }
        "ModelicaRandom_impureRandom_xorshift1024star" => "daec_impure_random(m, $0)",
        "ModelicaRandom_automaticGlobalSeed" => "(int)(((uintptr_t)time(NULL) + 6007u * (uintptr_t)m) % 2147483647u)",
        "ModelicaFFT_kiss_fftr" => "daec_fourier(m, $0, $1, $4, $5)",
        "ModelicaStrings_length" => "(int)strlen($0)",
        "ModelicaStrings_substring" => "daec_substring(m, $0, $1, $2)",
        "ModelicaStrings_compare" => "daec_compare($0, $1, $2)",
        "ModelicaStrings_hashString" => "daec_hash($0)",
        "ModelicaStrings_skipWhiteSpace" => "daec_skip_space($0, $1)",
        "ModelicaInternal_print" => "daec_print(m, $0, $1)",
        "ModelicaInternal_stat" => "daec_file_type($0)",
        "ModelicaInternal_removeFile" | "ModelicaInternal_rmdir" => "remove($0)",
        "ModelicaInternal_fullPathName" => "daec_full_path(m, $0)",
        "ModelicaStreams_closeFile" => "(void)$0",
        "ModelicaIO_writeRealMatrix" => "daec_write_matrix(m, $0, $1, $2, $3, $4, $5)",
        "ModelicaError" => "daec_fail(m, \"%s\", $0)",
        "dgesv" => "*$7 = daec_gauss(*$0, *$1, $2, *$3, $5, *$6)",
        _ => return None,
    })
}

/// Whether C can compute a call: it reaches no function that only daec has built in.
pub fn is_portable(call: &Call) -> bool {
    !call.reaches(&|symbol| native::find(symbol).is_some() && template(symbol).is_none())
}

fn c_type(base: &Base) -> &'static str {
    match base {
        Base::Real => "double",
        Base::String => "const char *",
        Base::Object(_) => "void *",
        _ => "int",
    }
}

fn exported(base: &Base, scalar: &str) -> String {
    match base {
        Base::Real => scalar.into(),
        Base::String => format!("daec_text(m, {scalar})"),
        Base::Object(_) => format!("daec_pointer(m, {scalar})"),
        _ => format!("(int){scalar}"),
    }
}

fn imported(calls: &mut Calls, base: &Base, value: &str) -> String {
    match base {
        Base::Boolean => format!("{value} != 0"),
        Base::String => format!("daec_intern(m, {value})"),
        Base::Object(object) => {
            calls.linkage.has_objects = true;
            let destructor = object.destructor.get().map_or("NULL".into(), |destructor| {
                let body = format!("    {}(m, &DAEC_N(x[0]), NULL);\n", calls.function(destructor));
                calls.define_routine(&destructor.name, &body)
            });
            format!("daec_handle(m, {value}, {destructor})")
        }
        _ => value.into(),
    }
}

/// The statement for a call, and whether it calls the model's own C. Argument k is in the variable `ak`.
pub fn call(calls: &mut Calls, foreign: &Foreign) -> (String, bool) {
    let External { symbol, arguments: written, result, .. } = &foreign.external;
    let fortran = i32::from(foreign.is_fortran);
    let (mut before, mut after, mut passed, mut types) = (String::new(), String::new(), Vec::new(), Vec::new());
    for (at, ((place, base, output), written)) in foreign.arguments.iter().zip(written).enumerate() {
        let (ty, is_array) = (c_type(base), written.ty.rank > 0);
        let is_size = matches!(written.kind, ExprKind::Builtin(Builtin::Size, _)) && !foreign.is_fortran;
        let is_pointed =
            !is_array && (output.is_some() || foreign.is_fortran) && !(foreign.is_fortran && *base == Base::String);
        let (value, element) = (
            places::value(*place),
            ["DAEC_DOUBLES", "DAEC_TEXTS", "DAEC_INTS"]
                [["double", "const char *"].iter().position(|&it| it == ty).unwrap_or(2)],
        );
        _ = match is_array {
            true => writeln!(before, "        {ty} *a{at} = daec_export(m, {value}, {element}, {fortran});"),
            false if output.is_some() && matches!(base, Base::Object(_)) => {
                writeln!(before, "        void *a{at} = NULL;")
            }
            false => writeln!(before, "        {ty} a{at} = {};", exported(base, &places::scalar(*place))),
        };
        _ = write!(after, " (void)a{at};");
        if let Some(output) = *output {
            let statement = if is_array {
                places::assign(output, &format!("daec_import(m, {value}, a{at}, {element}, {fortran})"))
            } else {
                let scalar = imported(calls, base, &format!("a{at}"));
                places::assign_scalar(output, &scalar)
            };
            _ = write!(after, "\n        {statement}");
        }
        passed.push(if is_pointed { format!("(&a{at})") } else { format!("a{at}") });
        types.push(if is_array || is_pointed {
            format!("{ty} *")
        } else if is_size {
            "size_t".into()
        } else {
            ty.into()
        });
    }
    let filled = template(symbol).map(|template| {
        passed
            .iter()
            .enumerate()
            .rev()
            .fold(template.to_owned(), |text, (at, argument)| text.replace(&format!("${at}"), argument))
    });
    let mut is_linked = false;
    let invocation = match filled {
        Some(filled) if !filled.contains('$') => filled,
        _ if foreign.native.is_some() => {
            calls.linkage.missing.push((symbol.clone(), foreign.span));
            let failure = format!("daec_fail(m, \"`%s` is not available in generated code\", {});", literal(symbol));
            return (failure, false);
        }
        _ => {
            let name = shielded(&format!("{symbol}{}", if foreign.is_fortran { "_" } else { "" }));
            let returned = result.as_ref().map_or("void", |result| c_type(&result.ty.base));
            let parameters = if types.is_empty() { "void".into() } else { joined(types) };
            link(&mut calls.linkage, &foreign.external, &format!("{returned} {name}({parameters});"));
            is_linked = true;
            before.push_str("        daec_enter_external(m);\n");
            format!("{name}({})", joined(passed))
        }
    };
    let statement = match foreign.result.zip(result.as_ref()) {
        Some((place, result)) => {
            let scalar = imported(calls, &result.ty.base, &invocation);
            places::assign_scalar(place, &scalar)
        }
        None => invocation + ";",
    };
    (format!("{{\n{before}        {statement}\n       {after}\n    }}"), is_linked)
}
