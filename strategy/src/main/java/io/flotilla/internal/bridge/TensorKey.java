package io.flotilla.internal.bridge;

/** The name by which the graph and a handler both know one of an exchange op's small tensors. */
public record TensorKey(String name) {}
