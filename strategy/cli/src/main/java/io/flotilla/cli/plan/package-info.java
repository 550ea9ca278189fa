/** Prints what the theory allows and what a model of the network predicts, and reads topologies. */
@NullMarked
package io.flotilla.cli.plan;

import org.jspecify.annotations.NullMarked;
