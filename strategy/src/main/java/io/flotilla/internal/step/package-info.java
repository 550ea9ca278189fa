/** Assembles an algorithm, a schedule and transforms into the graph of one training step. */
@NullMarked
package io.flotilla.internal.step;

import org.jspecify.annotations.NullMarked;
