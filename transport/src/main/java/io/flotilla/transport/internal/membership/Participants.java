package io.flotilla.transport.internal.membership;

import com.google.common.collect.ImmutableList;

/**
 * Who takes part in one attempt at a round.
 *
 * @param present in ring order
 * @param absent how many members have said that they will not come. Within a round this only grows.
 * @param absentHash tells apart workers who know of as many absences, but not of the same
 */
public record Participants(
    int generation, ImmutableList<Member> present, int absent, int absentHash) {

  /** Stands for a round that needs no further attempt, because a survivor has committed it. */
  static Participants nobody(int generation) {
    return new Participants(generation, ImmutableList.of(), 0, 0);
  }
}
