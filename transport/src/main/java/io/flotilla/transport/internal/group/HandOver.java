package io.flotilla.transport.internal.group;

import io.flotilla.transport.internal.collective.Payload;
import io.flotilla.transport.internal.membership.Member;
import io.flotilla.transport.internal.membership.RollCall;
import io.flotilla.transport.internal.membership.Standing;
import java.util.List;

/** Both ends of giving the model to a worker that joins a running job. */
final class HandOver {
  private final Group group;
  private final RollCall rollCall;
  private final Wire wire;

  HandOver(Group group, Wire wire) {
    this.group = group;
    this.wire = wire;
    rollCall = group.rollCall;
  }

  /** Sends the state as it was after a round. If the group changes meanwhile, they ask again. */
  void give(
      List<Member> newcomers, long position, int generation, long fingerprint, Payload state) {
    wire.goOnWhile(() -> rollCall.generation() == generation);
    wire.traffic.begin(position, generation, Integer.MAX_VALUE, 0, fingerprint);
    try {
      wire.tree.broadcast(state, null, newcomers.stream().map(wire.links::to).toList());
      wire.flush();
    } catch (Wire.Overtaken e) {
      state.keepInput();
    }
  }

  /** Asks until a donor has sent the state, and returns whether that was at a meeting. */
  boolean take(long fingerprint, Payload state) {
    while (true) {
      RollCall.Entry entry;
      synchronized (group.membership) {
        group.checkRunning();
        entry = rollCall.entry(System.nanoTime());
      }
      if (entry == null) {
        wire.rest();
      } else if (receive(entry, fingerprint, state)) {
        return Standing.isMeeting(entry.position());
      }
    }
  }

  private boolean receive(RollCall.Entry entry, long fingerprint, Payload state) {
    wire.goOnWhile(() -> entry.equals(rollCall.entry(System.nanoTime())));
    wire.waiter.begin(entry.position());
    wire.traffic.begin(entry.position(), entry.generation(), Integer.MAX_VALUE, 0, fingerprint);
    try {
      wire.tree.broadcast(state, wire.links.from(entry.donor()), List.of());
    } catch (Wire.Overtaken e) {
      return false;
    }
    synchronized (group.membership) {
      return rollCall.commit(entry);
    }
  }
}
