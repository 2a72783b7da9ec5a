// ends: v=0.25
model Friction "Dry friction sticks and breaks away"
  Real v(start = 0.25, fixed = true), a = der(v), s, force = if time < 1 then 0 else 2*(time - 1);
  Boolean starts(start = false, fixed = true), sliding(start = true, fixed = true), locked;
equation
  starts = not pre(sliding) and s > 1;
  locked = not (pre(sliding) or starts);
  a = if locked then 0 else s - 1;
  a = force - (if locked then s else 1);
  sliding = (pre(sliding) or starts) and v > 0;
  annotation(experiment(StopTime = 2));
end Friction;
