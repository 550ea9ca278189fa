package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.Payload;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.Progress;
import io.flotilla.transport.internal.membership.RoundCoordinator;
import java.util.List;

/** Both ends of giving the model to a worker that joins a running job. */
final class HandOver {
  private final Group group;
  private final RoundCoordinator coordinator;
  private final ProgressEngine engine;

  HandOver(Group group, ProgressEngine engine) {
    this.group = group;
    this.engine = engine;
    coordinator = group.coordinator;
  }

  /** Sends the state as it was after a round. If the group changes meanwhile, they ask again. */
  void give(
      List<Member> newcomers, long sequence, int generation, long fingerprint, Payload state) {
    engine.goOnWhile(() -> coordinator.generation() == generation);
    engine.traffic.begin(sequence, generation, Integer.MAX_VALUE, 0, fingerprint);
    try {
      engine.tree.broadcast(state, null, newcomers.stream().map(engine.links::to).toList());
      engine.flush();
    } catch (ProgressEngine.Overtaken e) {
      state.keepInput();
    }
  }

  /** Asks until a donor has sent the state, and returns whether that was at a barrier. */
  boolean take(long fingerprint, Payload state) {
    while (true) {
      RoundCoordinator.Entry entry;
      synchronized (group.membership) {
        group.checkRunning();
        entry = coordinator.entry(System.nanoTime());
      }
      if (entry == null) {
        engine.rest();
      } else if (receive(entry, fingerprint, state)) {
        return Progress.isBarrier(entry.sequence());
      }
    }
  }

  private boolean receive(RoundCoordinator.Entry entry, long fingerprint, Payload state) {
    engine.goOnWhile(() -> entry.equals(coordinator.entry(System.nanoTime())));
    engine.waiter.begin(entry.sequence());
    engine.traffic.begin(entry.sequence(), entry.generation(), Integer.MAX_VALUE, 0, fingerprint);
    try {
      engine.tree.broadcast(state, engine.links.from(entry.donor()), List.of());
    } catch (ProgressEngine.Overtaken e) {
      return false;
    }
    synchronized (group.membership) {
      return coordinator.commit(entry);
    }
  }
}
