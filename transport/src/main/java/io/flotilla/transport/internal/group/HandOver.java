package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.membership.Admission;
import io.flotilla.transport.internal.membership.CommittingLoop;
import io.flotilla.transport.internal.membership.DonorLoop;
import io.flotilla.transport.internal.membership.MembershipMonitor;
import io.flotilla.transport.internal.membership.NewcomerLoop;
import java.util.List;

/** Moves the model from a donor to a worker that joins a running job. */
final class HandOver {
  /** As a count of absent workers, it sorts a hand-over after every attempt at its round. */
  private static final int AFTER_ALL_ATTEMPTS = Integer.MAX_VALUE;

  private final MembershipMonitor membership;
  private final ProgressEngine engine;

  HandOver(MembershipMonitor membership, ProgressEngine engine) {
    this.membership = membership;
    this.engine = engine;
  }

  /** Sends the state as it is after a round. Its outputs are its inputs, however that ends. */
  void give(CommittingLoop round, long fingerprint, Payload state) {
    state.keepInput();
    engine.traffic.begin(round.sequence(), round.generation(), AFTER_ALL_ATTEMPTS, 0, fingerprint);
    engine.run(new DonorLoop(membership, round, () -> send(round, state)));
  }

  /** Waits until a donor has sent the state, and returns whether that was at a barrier. */
  boolean take(long fingerprint, Payload state) {
    NewcomerLoop loop =
        new NewcomerLoop(
            membership, System::nanoTime, admission -> receive(admission, fingerprint, state));
    engine.run(loop);
    return loop.admission().isAtBarrier();
  }

  private boolean send(CommittingLoop round, Payload state) {
    engine.tree.handDown(
        state.buffers, null, round.newcomers().stream().map(engine.links::to).toList());
    engine.flush();
    return true;
  }

  private boolean receive(Admission admission, long fingerprint, Payload state) {
    engine.waiter.begin(admission.sequence());
    engine.traffic.begin(
        admission.sequence(), admission.generation(), AFTER_ALL_ATTEMPTS, 0, fingerprint);
    engine.tree.handDown(state.buffers, engine.links.from(admission.donor()), List.of());
    return true;
  }
}
