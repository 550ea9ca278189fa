package io.flotilla.transport;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.base.Throwables;
import com.google.common.collect.Lists;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * Says that a worker cannot go on with its group, what went wrong, and on which rank. Catch it to
 * save your work, or to decide whether the job is worth starting again:
 *
 * <pre>{@code
 * try {
 *   Worker.run(mine -> session.run(train));
 * } catch (GroupFailureException e) {
 *   switch (e.kind()) {
 *     case DIED, SILENT, SIGNALLED -> System.err.println("Replace rank " + e.rank());
 *     default -> throw e;
 *   }
 * }
 * }</pre>
 *
 * <p>The failure is final for this worker, which does no more rounds. Its variables hold what they
 * held before the round that failed, and its session can still save them.
 *
 * <h2>Where it is thrown</h2>
 *
 * <p>Joining throws it, and so do a worker's collectives, such as {@code mean}. Whatever runs the
 * graph, such as {@code session.run} or {@code synchronize}, can throw only TensorFlow's own
 * exceptions. {@code Worker.run} turns such an exception back into this one as it leaves the body.
 * Within the body, or without one, use {@link #of}.
 *
 * <h2>Who is blamed</h2>
 *
 * <p>A worker that only hears of a failure gets the same kind and rank as the one that found it. An
 * elastic job that runs short of workers fails with the kind and the rank of the last loss. Where
 * several ranks are at fault at once, as across a partition, workers may name different ones.
 *
 * <h2>Threads</h2>
 *
 * <p>The kind and the rank never change. Any thread may read them, or call {@link #of}.
 */
public final class GroupFailureException extends IllegalStateException {
  private static final long serialVersionUID = 1;

  /**
   * What went wrong on the rank at fault. Later releases may add kinds, so give a switch over them
   * a default.
   *
   * <p>An elastic job outlives the kinds that take one worker out: {@link #DIED}, {@link #SILENT},
   * {@link #CRASHED}, {@link #SIGNALLED}, {@link #INTERRUPTED}, {@link #CLOSED} and {@link
   * #BROKEN}. It does not outlive {@link #LATE}, {@link #NON_FINITE}, {@link #MISMATCH}, {@link
   * #DISCONNECTED} or {@link #STALLED}, except that a newcomer which differs fails alone.
   */
  public enum Kind {
    /** Its process is gone, and said nothing, as after SIGKILL or a crash in native code. */
    DIED,
    /**
     * It was not heard of for {@code FLOTILLA_TIMEOUT}. It may be dead, paused or cut off. Across a
     * partition, each side may blame the other.
     */
    SILENT,
    /** Its program threw an exception, reported one by {@code Worker.fail}, or exited badly. */
    CRASHED,
    /** It was ended by SIGTERM, SIGINT or SIGHUP. */
    SIGNALLED,
    /**
     * Its thread was interrupted while it waited for the others. During a round that means the
     * thread that called {@code minimize}, since a kernel cannot see who called {@code
     * session.run}.
     */
    INTERRUPTED,
    /** It was closed during a round, or used after it had been closed. */
    CLOSED,
    /** It is alive, but kept the others waiting for longer than {@code FLOTILLA_LATE_LIMIT}. */
    LATE,
    /** It has a NaN or an infinity. If only a sum overflowed, the rank is one that found that. */
    NON_FINITE,
    /** It differs from another worker in its variables, strategy, step or order of calls. */
    MISMATCH,
    /** Its absence has cut the topology of a gossip job apart. */
    DISCONNECTED,
    /** It is alive, but its data does not arrive, as when a firewall closes the data's ports. */
    STALLED,
    /**
     * A round could not run on it, as when its media driver has died or its buffers have no room.
     */
    BROKEN,
    /** It did not arrive within {@code FLOTILLA_JOIN_TIMEOUT}, or could not be let in. */
    NOT_JOINED
  }

  private record Blame(Kind kind, int rank) {}

  /** TensorFlow may cut a long message short, so only this much of one is compared. */
  private static final int COMPARED = 1000;

  /** The latest failures of this JVM by their messages, which is all that TensorFlow hands on. */
  private static final Map<String, Blame> RECENT = new LinkedHashMap<>();

  private static final int MAX_RECENT = 1024;

  private final Kind kind;
  private final int rank;

  /**
   * Makes a failure. A program needs this only to test its own handling of one.
   *
   * @param rank the rank at fault
   * @param message names the rank and the cause, and is what {@link #of} knows the failure by
   * @throws IllegalArgumentException if the message is blank
   */
  public GroupFailureException(Kind kind, int rank, String message) {
    super(message);
    checkArgument(!message.isBlank(), "a failure needs a message");
    this.kind = requireNonNull(kind, "kind");
    this.rank = rank;
    remember(message, new Blame(kind, rank));
  }

  /**
   * Returns the failure that an exception stands for, or nothing if it is some other error. The
   * exception may be the failure itself, what {@code session.run} made of it, or one that has
   * either as a cause.
   *
   * <pre>{@code
   * try {
   *   session.run(train);
   * } catch (TensorFlowException e) {
   *   GroupFailureException failure = GroupFailureException.of(e).orElseThrow(() -> e);
   *   session.save("rescued/model");
   *   throw failure;
   * }
   * }</pre>
   *
   * <p>TensorFlow hands on only a message, so this finds the failure among the last 1,024 that were
   * made in this JVM. It does not recognise TensorFlow's exception from another process.
   */
  public static Optional<GroupFailureException> of(Throwable thrown) {
    List<Throwable> chain = Throwables.getCausalChain(thrown);
    return chain.stream()
        .filter(GroupFailureException.class::isInstance)
        .map(GroupFailureException.class::cast)
        .findFirst()
        .or(() -> Lists.reverse(chain).stream().flatMap(e -> recall(e).stream()).findFirst());
  }

  /** Returns what went wrong. */
  public Kind kind() {
    return kind;
  }

  /** Returns the rank at fault, which need not be that of the worker that throws this. */
  public int rank() {
    return rank;
  }

  private static synchronized void remember(String message, Blame blame) {
    String key = message.substring(0, Math.min(COMPARED, message.length()));
    RECENT.remove(key);
    RECENT.put(key, blame);
    if (RECENT.size() > MAX_RECENT) {
      RECENT.remove(RECENT.keySet().iterator().next());
    }
  }

  /** One failure's message may quote another's, so the one that starts first is meant. */
  private static synchronized Optional<GroupFailureException> recall(Throwable carrier) {
    String text = String.valueOf(carrier.getMessage());
    return RECENT.keySet().stream()
        .filter(text::contains)
        .min(Comparator.<String>comparingInt(text::indexOf).thenComparingInt(key -> -key.length()))
        .map(key -> {
          Blame blame = requireNonNull(RECENT.get(key));
          String message = key.length() < COMPARED ? key : text.substring(text.indexOf(key));
          GroupFailureException failure =
              new GroupFailureException(blame.kind, blame.rank, message);
          failure.initCause(carrier);
          return failure;
        });
  }
}
