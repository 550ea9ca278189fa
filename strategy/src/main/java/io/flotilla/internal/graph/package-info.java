/** Reading and extending a TensorFlow graph: its variables, gradients, branches and saver. */
@NullMarked
package io.flotilla.internal.graph;

import org.jspecify.annotations.NullMarked;
