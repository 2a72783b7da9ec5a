model Thermostat "A room whose heater switches on at 19 degrees and off at 21"
  parameter Real tau(unit = "s") = 2 "How quickly the room cools";
  parameter Real lift(unit = "K") = 25 "How far the heater can raise the temperature";
  parameter Real margin(unit = "K") = 1 "How far below its upper limit the room starts";
  input Real outside(unit = "degC", start = 10);
  output Real T(unit = "degC");
  output Integer starts(start = 0, fixed = true) "How often the heater has been switched on";
  Boolean on(start = false, fixed = true);
initial equation
  T + margin = 21;
equation
  tau*der(T) = outside - T + (if on then lift else 0);
  on = T < 19 or pre(on) and T < 21;
  when on then
    starts = pre(starts) + 1;
  end when;
  assert(T > 0, "the pipes freeze");
  annotation(experiment(StopTime = 5));
end Thermostat;
