package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.membership.AllReduceLoop;
import io.flotilla.transport.internal.membership.Connectivity;
import io.flotilla.transport.internal.membership.Participants;

/** Moves the data of a round among all workers, in each attempt that its loop makes. */
final class AllReduceRound implements AllReduceLoop.Collectives {
  private final ProgressEngine engine;
  private final Connectivity connectivity;
  private final FiniteCheck finite;
  private final Attempt attempt;

  private long step;
  private Payload checked = new Payload();
  private Communicator.Task task = nothing -> {};

  AllReduceRound(
      ProgressEngine engine, Connectivity connectivity, FiniteCheck finite, Attempt attempt) {
    this.engine = engine;
    this.connectivity = connectivity;
    this.finite = finite;
    this.attempt = attempt;
  }

  /** Sets what the next round does, and the payload to search if its result is not finite. */
  void prepare(long step, Payload checked, Communicator.Task task) {
    this.step = step;
    this.checked = checked;
    this.task = task;
  }

  @Override
  public void begin(long sequence, Participants participants) {
    attempt.begin(sequence, participants.present(), connectivity.topology());
    engine.traffic.begin(
        sequence,
        participants.generation(),
        participants.absent(),
        participants.absentHash(),
        step);
  }

  @Override
  public boolean exchange() {
    task.run(attempt);
    finite.check(step, checked);
    return true;
  }

  @Override
  public boolean confirm() {
    attempt.confirm();
    return true;
  }

  @Override
  public boolean flush() {
    engine.flush();
    return true;
  }
}
