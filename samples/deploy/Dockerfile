# Not built here. From the root of the checkout: docker build -f samples/deploy/Dockerfile -t flotilla:0.2.0 .
FROM maven:3-eclipse-temurin-25 AS build
WORKDIR /src
COPY . .
RUN mvn -B -q -Dquick -DskipTests package

FROM eclipse-temurin:25-jre
COPY --from=build /src/samples/target/flotilla.jar /app/
COPY --from=build /src/samples/target/lib /app/lib
# TensorFlow unpacks its libraries in the home directory, and train writes to the working one.
RUN useradd --uid 10001 --create-home worker
USER 10001
WORKDIR /home/worker
ENV TF_CPP_MIN_LOG_LEVEL=2
ENTRYPOINT ["java", "-jar", "/app/flotilla.jar"]
