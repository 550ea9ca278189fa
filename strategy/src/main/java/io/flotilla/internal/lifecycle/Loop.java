package io.flotilla.internal.lifecycle;

import com.google.errorprone.annotations.CanIgnoreReturnValue;
import java.util.Map;
import java.util.Optional;
import java.util.WeakHashMap;
import org.tensorflow.Session;

/**
 * The training loops of one optimizer or step, as far as stopping them goes.
 *
 * <p>Each session has a loop of its own, so that a stop ends with its session. The workers know a
 * loop by its number, which a session gets when the program first asks whether to stop it, or
 * synchronizes it. Every worker does that, whereas one alone may open a session to evaluate in.
 */
public final class Loop {
  private enum Wish {
    GO_ON,
    STOP
  }

  private final Stopping stopping;

  /** The name under which the workers vote on each session's loop. */
  private final Map<Session, String> numbered = new WeakHashMap<>();

  /** The sessions that have no number yet. */
  private final Map<Session, Wish> unnumbered = new WeakHashMap<>();

  private String name = "";
  private int lastNumber;

  /** Makes a loop of the worker that the given object stops. */
  public Loop(Stopping stopping) {
    this.stopping = stopping;
    stopping.add(this);
  }

  /** Gives it the name by which the other workers know it. */
  public synchronized void setName(String name) {
    this.name = name;
  }

  /** Asks all workers to stop the loop of each open session, or else the next to begin. */
  public synchronized void requestStop() {
    numbered.keySet().removeIf(Sessions::isClosed);
    numbered.values().forEach(stopping::request);
    unnumbered.replaceAll((session, wish) -> Wish.STOP);
    if (numbered.isEmpty()) {
      stopping.request(nameOf(lastNumber + 1));
    }
  }

  /** Returns whether a session's loop ends after so many steps. */
  public boolean shouldStop(Session session, long stepsDone) {
    return stopping.shouldStop(number(session), stepsDone);
  }

  /** Is told of every session that the program hands to the optimizer. */
  public synchronized void onSession(Session session) {
    if (!numbered.containsKey(session)) {
      unnumbered.putIfAbsent(session, Wish.GO_ON);
    }
  }

  /** Gives a session its number, unless it has one, and returns the name of its loop. */
  @CanIgnoreReturnValue
  synchronized String number(Session session) {
    String loop = numbered.get(session);
    if (loop == null) {
      loop = nameOf(++lastNumber);
      numbered.put(session, loop);
      if (unnumbered.remove(session) == Wish.STOP) {
        stopping.request(loop);
      }
    }
    return loop;
  }

  /** Returns the name of a session's loop, if it has begun. */
  synchronized Optional<String> loopOf(Session session) {
    return Optional.ofNullable(numbered.get(session));
  }

  /** Gives a session a new loop in place of the one that it has begun. */
  synchronized void beginAnew(Session session) {
    numbered.computeIfPresent(session, (same, old) -> nameOf(++lastNumber));
  }

  private String nameOf(int number) {
    return name + "/" + number;
  }
}
