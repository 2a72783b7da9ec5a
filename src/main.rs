//! The `daec` command.

fn main() {
    daec::run_command_line()
}
