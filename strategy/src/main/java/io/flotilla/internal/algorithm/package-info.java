/** The step as the paper writes it, with one class for each of its algorithms. */
@NullMarked
package io.flotilla.internal.algorithm;

import org.jspecify.annotations.NullMarked;
