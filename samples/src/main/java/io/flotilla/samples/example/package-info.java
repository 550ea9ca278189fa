/** Whole programs, each short enough to read at once. */
@NullMarked
package io.flotilla.samples.example;

import org.jspecify.annotations.NullMarked;
