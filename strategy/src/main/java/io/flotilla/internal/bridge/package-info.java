/** Carries tensors between the graph and Java through exchange ops, and finds them by name. */
@NullMarked
package io.flotilla.internal.bridge;

import org.jspecify.annotations.NullMarked;
