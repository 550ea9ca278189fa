/**
 * Distributed training for TensorFlow-Java. Start with {@link io.flotilla.LocalMomentum}; {@link
 * io.flotilla.Strategy} says when and with whom workers average, and {@link io.flotilla.Worker} who
 * they are.
 */
@NullMarked
package io.flotilla;

import org.jspecify.annotations.NullMarked;
