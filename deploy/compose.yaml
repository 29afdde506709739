# The demo as a federation on one machine: a coordinator, and an agent for each fleet.
# docs/how-to/deploy.md shows how to fill the folder that FLEETSHIFT_DIR names.
# Each container sees only its own key and files, and an agent can reach only the coordinator.
name: fleetshift

x-party: &party
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  # Keys have mode 0600, so the containers run as their owner.
  user: ${FLEETSHIFT_USER:?set it to UID:GID of the files' owner}
  restart: on-failure:5
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  coordinator:
    <<: *party
    command: coordinator /in/scenario.toml --listen 0.0.0.0:50051 --pki /pki --out /out --masked
    networks: [jacaranda-rides, arroyo-parcels, marine-layer-meals]
    volumes:
      - ${FLEETSHIFT_DIR:?set it to an absolute path}/scenario.toml:/in/scenario.toml:ro
      - ${FLEETSHIFT_DIR}/synthetic-los-angeles:/in/synthetic-los-angeles:ro
      - ${FLEETSHIFT_DIR}/pki/planner/ca.crt:/pki/ca.crt:ro
      - ${FLEETSHIFT_DIR}/pki/planner/server.crt:/pki/server.crt:ro
      - ${FLEETSHIFT_DIR}/pki/planner/server.key:/pki/server.key:ro
      - ${FLEETSHIFT_DIR}/plan:/out
      - /cache

  jacaranda-rides:
    <<: *party
    command: agent --connect coordinator:50051 --pki /pki --trips /in/trips.csv --out /out --require-masked
    networks: [jacaranda-rides]
    volumes:
      - ${FLEETSHIFT_DIR}/jacaranda-rides.csv:/in/trips.csv:ro
      - ${FLEETSHIFT_DIR}/pki/jacaranda-rides:/pki:ro
      - ${FLEETSHIFT_DIR}/fleets/jacaranda-rides:/out
      - /cache

  arroyo-parcels:
    <<: *party
    command: agent --connect coordinator:50051 --pki /pki --trips /in/trips.csv --out /out --require-masked
    networks: [arroyo-parcels]
    volumes:
      - ${FLEETSHIFT_DIR}/arroyo-parcels.csv:/in/trips.csv:ro
      - ${FLEETSHIFT_DIR}/pki/arroyo-parcels:/pki:ro
      - ${FLEETSHIFT_DIR}/fleets/arroyo-parcels:/out
      - /cache

  marine-layer-meals:
    <<: *party
    command: agent --connect coordinator:50051 --pki /pki --trips /in/trips.csv --out /out --require-masked
    networks: [marine-layer-meals]
    volumes:
      - ${FLEETSHIFT_DIR}/marine-layer-meals.csv:/in/trips.csv:ro
      - ${FLEETSHIFT_DIR}/pki/marine-layer-meals:/pki:ro
      - ${FLEETSHIFT_DIR}/fleets/marine-layer-meals:/out
      - /cache

networks:
  jacaranda-rides: {internal: true}
  arroyo-parcels: {internal: true}
  marine-layer-meals: {internal: true}
