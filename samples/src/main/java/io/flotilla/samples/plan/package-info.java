/** Prints what the paper's theory allows, and what a model of the network predicts. */
@NullMarked
package io.flotilla.samples.plan;

import org.jspecify.annotations.NullMarked;
