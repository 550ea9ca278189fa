package io.flotilla.internal.roles;

import io.flotilla.internal.graph.Var;
import java.util.Set;

/**
 * The weights that one training op knows of.
 *
 * @param own are trained by it
 * @param all has those of the other steps too that the graph came with
 * @param areOfOwnStep whether the op is a model's own step, whose slots are yet to be found
 */
record Weights(Set<Var> own, Set<Var> all, boolean areOfOwnStep) {}
