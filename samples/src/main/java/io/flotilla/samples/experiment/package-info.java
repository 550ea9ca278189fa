/** The paper's experiments, at a size that takes minutes, each as a table and a plot. */
@NullMarked
package io.flotilla.samples.experiment;

import org.jspecify.annotations.NullMarked;
