/** Builds gradients, also where TensorFlow's own C++ library cannot. */
@NullMarked
package io.flotilla.internal.gradient;

import org.jspecify.annotations.NullMarked;
