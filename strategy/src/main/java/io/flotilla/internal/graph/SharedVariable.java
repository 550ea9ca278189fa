package io.flotilla.internal.graph;

import io.flotilla.Role;

/** A variable that rounds may average: a weight, a slot or a statistic. */
public record SharedVariable(Var variable, Role role) {}
