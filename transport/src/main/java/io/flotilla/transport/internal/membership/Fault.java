package io.flotilla.transport.internal.membership;

import static java.util.stream.Collectors.joining;

import io.flotilla.transport.GroupFailureException.Kind;
import java.util.Collection;

/**
 * Why a worker has stopped, as it travels to the others.
 *
 * @param rank the rank at fault
 * @param reason the words that tell a user so
 */
public record Fault(Kind kind, int rank, String reason) {
  /** Returns the same fault in other words. */
  Fault toldAs(String words) {
    return new Fault(kind, rank, words);
  }

  /** Joins the reasons of several faults. */
  static String reasons(Collection<Fault> faults) {
    return faults.stream().map(Fault::reason).collect(joining("; "));
  }
}
