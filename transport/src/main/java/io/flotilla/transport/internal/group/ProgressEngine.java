package io.flotilla.transport.internal.group;

import static java.util.Objects.requireNonNull;

import io.flotilla.transport.Transport;
import io.flotilla.transport.internal.collective.Traffic;
import io.flotilla.transport.internal.collective.Tree;
import io.flotilla.transport.internal.membership.RoundLoop;
import org.jspecify.annotations.Nullable;

/**
 * The polling loop of a communicator. It runs a round's loop to its end, drives the transport while
 * a collective waits, and unwinds that collective as soon as the loop abandons its attempt.
 */
final class ProgressEngine implements Traffic.Pacer {
  /** Unwinds a collective that can no longer finish. */
  private static final class Abandoned extends RuntimeException {
    private static final long serialVersionUID = 1;

    Abandoned() {
      super(null, null, false, false);
    }
  }

  final Traffic traffic = new Traffic(this);
  final Tree tree = new Tree(traffic);
  final Links links;
  final Waiter waiter;

  private final Transport transport;
  private @Nullable RoundLoop running;

  ProgressEngine(Group group, int communicator) {
    transport = group.transport;
    links = new Links(group, communicator, traffic);
    waiter = new Waiter(group, communicator, links);
  }

  void run(RoundLoop loop) {
    running = loop;
    links.beginRound();
    try {
      runToEnd(loop);
    } finally {
      links.endRound();
    }
  }

  private void runToEnd(RoundLoop loop) {
    RoundLoop.Turn turn;
    do {
      try {
        turn = loop.advance();
      } catch (Abandoned e) {
        turn = RoundLoop.Turn.MOVED;
      }
      if (turn == RoundLoop.Turn.WAITING) {
        waiter.idle(transport.work(), -1);
      }
    } while (turn != RoundLoop.Turn.DONE);
  }

  @Override
  public void pace(boolean progressed, int awaited) {
    boolean busy = transport.work();
    if (!requireNonNull(running).mayContinue()) {
      throw new Abandoned();
    }
    if (progressed) {
      waiter.progress();
    } else {
      links.flush();
      waiter.idle(busy, awaited);
    }
  }

  /** Waits until every message of this attempt is on its way. */
  void flush() {
    for (int pending = links.flush(); pending >= 0; pending = links.flush()) {
      pace(false, pending);
    }
  }
}
