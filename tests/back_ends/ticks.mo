// ends: next=1.125 seen=0 ticks=10 both=1 x=5
model Ticks "Events in time are hit exactly, and those that differ by rounding are one"
  Real x(start = 0, fixed = true);
  discrete Real next(start = 0.125, fixed = true), seen(start = 0, fixed = true);
  Integer ticks(start = 0, fixed = true), both(start = 0, fixed = true);
  Boolean late = time >= 0.3;
equation
  der(x) = ticks;
  when time >= pre(next) then
    next = pre(next) + 0.25;
    seen = pre(seen) + abs(time - pre(next));
  end when;
  when sample(0, 0.1) then
    ticks = pre(ticks) + 1;
  end when;
  when change(ticks) and edge(late) then
    both = pre(both) + 1;
  end when;
  annotation(experiment(StopTime = 0.95));
end Ticks;
