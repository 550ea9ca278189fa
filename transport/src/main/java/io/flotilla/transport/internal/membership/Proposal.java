package io.flotilla.transport.internal.membership;

import com.google.common.collect.ImmutableSortedMap;
import com.google.common.collect.ImmutableSortedSet;
import com.google.common.collect.Sets;
import java.util.HashMap;
import java.util.Map;
import java.util.Set;

/**
 * The changes to the founding group that a worker knows of. Proposals only grow, and merge by
 * union, so workers that keep hearing each other reach the same one with no leader.
 *
 * @param retries how often a newcomer has had to ask for another donor
 */
public record Proposal(Set<Long> admitted, Map<Long, Loss> gone, int retries) {
  static final Proposal FOUNDING = new Proposal(Set.of(), Map.of(), 0);

  /** Copies its arguments. */
  public Proposal {
    admitted = ImmutableSortedSet.copyOf(admitted);
    gone = ImmutableSortedMap.copyOf(gone);
  }

  /** Returns the generation that this becomes if all agree on it. */
  int generation() {
    return admitted.size() + gone.size() + retries;
  }

  /** Workers need not agree on how a member was lost. */
  boolean agreesWith(Proposal other) {
    return retries == other.retries
        && admitted.equals(other.admitted)
        && gone.keySet().equals(other.gone.keySet());
  }

  Proposal merge(Proposal other) {
    if (equals(other)) {
      return this;
    }
    Map<Long, Loss> union = new HashMap<>(gone);
    other.gone.forEach((id, loss) -> union.merge(id, loss, Loss::surer));
    return new Proposal(
        Sets.union(admitted, other.admitted), union, Math.max(retries, other.retries));
  }

  Proposal with(long id) {
    return merge(new Proposal(Set.of(id), Map.of(), 0));
  }

  Proposal without(long id, Loss.Certainty certainty, Fault fault) {
    return merge(new Proposal(Set.of(), Map.of(id, new Loss(certainty, fault)), 0));
  }

  Proposal retried() {
    return new Proposal(admitted, gone, retries + 1);
  }

  /**
   * Returns whether those who stay outnumber those who may be elsewhere. The lowest rank breaks a
   * tie, so at most one side of a partition passes.
   */
  boolean hasQuorumOf(Set<Long> voters) {
    int lead = 0;
    long lowest = -1;
    for (long id : voters) {
      Loss loss = gone.get(id);
      if (loss == null || loss.certainty() == Loss.Certainty.SILENT) {
        lead += loss == null ? 1 : -1;
        lowest = lowest < 0 || Member.rankOf(id) < Member.rankOf(lowest) ? id : lowest;
      }
    }
    return lead > 0 || (lead == 0 && !gone.containsKey(lowest));
  }
}
