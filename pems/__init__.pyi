from . import cems as cems
from .api.documents import document as document
from .api.fleet import train_fleet as train_fleet
from .api.serving import serve as serve, serve_units as serve_units
from .api.stack_tests import certify as certify, raa as raa, rata as rata
from .base.errors import InputError as InputError
from .base.table_files import write_table as write_table
from .compliance.ecmps import check_ecmps as check_ecmps
from .compliance.explanation import explain as explain
from .compliance.part75 import evaluate_part75 as evaluate_part75
from .compliance.part75.missing_hours import substitute as substitute
from .compliance.periodic import periodic_report as periodic_report
from .compliance.qa.entries import (
    record_certificate as record_certificate,
    record_change as record_change,
    record_outages as record_outages,
    withdraw as withdraw,
)
from .compliance.qa.site_status import site_status as site_status
from .compliance.qa.status import status as status
from .compliance.verification.stored_files import verify as verify
from .development.inspection import inspect as inspect, propose_settings as propose_settings
from .development.planning import plan as plan
from .development.rehearsal import rehearse as rehearse
from .development.training import train as train
from .development.training.estimator import Regressor as Regressor
from .modelfile import Model as Model, load_model as load_model
from .monitoring import predict as predict
from .monitoring.averages import hourly_averages as hourly_averages
from .monitoring.sensor_evaluation import evaluate_sensors as evaluate_sensors
from .plant_db.database import Database as Database
from .reading import read as read
from .records.certificate import Certificate as Certificate, load_certificate as load_certificate
from .reports import write_report as write_report
from .runtime import Service as Service
from .settings import load_settings as load_settings
from .simulation.demo import demo as demo
from .tracking import track as track
from .upkeep.backtest import backtest as backtest
from .upkeep.readings import record_readings as record_readings
from .upkeep.retuning import retune as retune
