/** The sample networks. They know nothing of Flotilla. */
@NullMarked
package io.flotilla.samples.model;

import org.jspecify.annotations.NullMarked;
