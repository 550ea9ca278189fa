package io.flotilla.transport.internal.membership;

import java.util.List;

/**
 * The ranks that were in the group at some round, in order, and the generation of that round.
 *
 * @param newcomers those of the ranks that are handed the model after that round
 */
public record Roster(int generation, List<Integer> ranks, List<Integer> newcomers) {}
