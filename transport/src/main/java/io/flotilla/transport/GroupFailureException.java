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
 * Says that a worker cannot go on with its group, what went wrong, and on which rank. A worker that
 * only hears of a failure gets the same kind and rank as the one that found it.
 *
 * <p>{@code session.run} can throw only TensorFlow's own exceptions. {@code Worker.run} turns those
 * back into this one, and so does {@link #of}.
 */
public final class GroupFailureException extends IllegalStateException {
  private static final long serialVersionUID = 1;

  /** What went wrong on the rank at fault. Later releases may add kinds. */
  public enum Kind {
    /** Its process is gone, and said nothing. */
    DIED,
    /** It was not heard of for the timeout. It may be dead, paused or cut off. */
    SILENT,
    /** Its program threw an exception, reported one, or exited badly. */
    CRASHED,
    /** It was ended by a signal. */
    SIGNALLED,
    /** Its thread was interrupted while it waited for the others. */
    INTERRUPTED,
    /** It was closed during a round, or used after it had been closed. */
    CLOSED,
    /** It kept a round waiting for longer than the late limit. */
    LATE,
    /** It has a NaN or an infinity. If only a sum overflowed, the rank is one that found that. */
    NON_FINITE,
    /** It differs from another worker in its variables, strategy, step or order of calls. */
    MISMATCH,
    /** Its absence has cut the topology of a gossip job apart. */
    DISCONNECTED,
    /** It is alive, but its data does not arrive. */
    STALLED,
    /** A round could not run on it, as when its transport has failed or its memory is full. */
    BROKEN,
    /** It did not arrive, or could not be let in. */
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

  /** Makes a failure whose message names the rank and the cause. */
  public GroupFailureException(Kind kind, int rank, String message) {
    super(message);
    checkArgument(!message.isBlank(), "a failure needs a message");
    this.kind = requireNonNull(kind, "kind");
    this.rank = rank;
    remember(message, new Blame(kind, rank));
  }

  /**
   * Returns the failure that an exception of this JVM stands for, be it that failure itself, what
   * {@code session.run} made of it, or one that has either as a cause. Any other gives nothing.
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
        .map(
            key -> {
              Blame blame = requireNonNull(RECENT.get(key));
              String message = key.length() < COMPARED ? key : text.substring(text.indexOf(key));
              GroupFailureException failure =
                  new GroupFailureException(blame.kind, blame.rank, message);
              failure.initCause(carrier);
              return failure;
            });
  }
}
